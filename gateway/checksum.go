package gateway

import (
	"io"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/objects"
)

// defaultAlgorithm is computed for bytes that come with no checksum.
const defaultAlgorithm = auth.CRC64NVME

// The values of x-amz-checksum-type.
const (
	compositeType  = "COMPOSITE"
	fullObjectType = "FULL_OBJECT"
)

func toStored(checksum auth.Checksum) catalog.Checksum {
	return catalog.Checksum{Algorithm: uint8(checksum.Algorithm), Composite: checksum.Parts > 0, Digest: checksum.Digest}
}

// fromStored needs the number of parts only for a composite checksum.
func fromStored(stored catalog.Checksum, parts int) auth.Checksum {
	if !stored.Composite {
		parts = 0
	}
	return auth.Checksum{Algorithm: algorithmOf(stored), Digest: stored.Digest, Parts: parts}
}

// shown is fromStored for a response. Without the master key it returns none, so
// that an object under a customer's key can still be read.
func (c *call) shown(stored catalog.Checksum, parts int) auth.Checksum {
	stored, err := c.server.objects.RevealChecksum(c.ctx, stored)
	if err != nil {
		return auth.Checksum{}
	}
	return fromStored(stored, parts)
}

func algorithmOf(stored catalog.Checksum) auth.Algorithm { return auth.Algorithm(stored.Algorithm) }

func typeOf(stored catalog.Checksum) string {
	if stored.Composite {
		return compositeType
	}
	return fullObjectType
}

// requestedAlgorithm returns what x-amz-checksum-algorithm names, if anything.
func (c *call) requestedAlgorithm() (auth.Algorithm, error) {
	name := c.header("X-Amz-Checksum-Algorithm")
	if name == "" {
		return 0, nil
	}
	return auth.ParseAlgorithm(name)
}

// requestedType returns x-amz-checksum-type, which may be empty.
func (c *call) requestedType() (string, error) {
	name := c.header("X-Amz-Checksum-Type")
	if name != "" && name != compositeType && name != fullObjectType {
		return "", invalidRequest.errorf("x-amz-checksum-type must be %s or %s, and is %.64q.", compositeType, fullObjectType, name)
	}
	return name, nil
}

func (c *call) setChecksum(checksum auth.Checksum) {
	if checksum.Algorithm != 0 {
		c.set(checksum.Algorithm.Header(), checksum.String())
	}
}

// setChecksumOf sends the checksum of a span, if it is the whole object or a whole part.
func (c *call) setChecksumOf(object *catalog.Object, span objects.Span, partial bool) {
	checksum := c.shown(object.Checksum, object.PartCount)
	if part := partAt(object, span); partial && part != nil && object.PartCount > 0 {
		checksum = c.shown(part.Checksum, 0)
	} else if span.Length != object.Size {
		return
	}
	if checksum.Algorithm != 0 {
		c.setChecksum(checksum)
		c.set("x-amz-checksum-type", typeOf(object.Checksum))
	}
}

func writeChecksum(document *s3xml.Document, checksum auth.Checksum) {
	if checksum.Algorithm != 0 {
		document.Text("Checksum"+checksum.Algorithm.String(), checksum.String())
	}
}

func (c *call) writeObjectChecksum(document *s3xml.Document, object *catalog.Summary) {
	if object.Checksum.Algorithm != 0 {
		writeChecksum(document, c.shown(object.Checksum, object.PartCount))
		document.Text("ChecksumType", typeOf(object.Checksum))
	}
}

func writeChecksumKind(document *s3xml.Document, stored catalog.Checksum) {
	if stored.Algorithm != 0 {
		document.Text("ChecksumAlgorithm", algorithmOf(stored).String())
		document.Text("ChecksumType", typeOf(stored))
	}
}

// rehashed returns what a reader streams as content with a new checksum.
func rehashed(reader io.Reader, span objects.Span, algorithm auth.Algorithm) objects.Content {
	hash := algorithm.New()
	return objects.Content{
		Body: io.TeeReader(reader, hash), Size: span.Length,
		Checksum: func() catalog.Checksum { return catalog.Checksum{Algorithm: uint8(algorithm), Digest: hash.Sum(nil)} },
	}
}
