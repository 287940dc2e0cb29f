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

func toStoredChecksum(checksum auth.Checksum) catalog.Checksum {
	return catalog.Checksum{Algorithm: uint8(checksum.Algorithm), Composite: checksum.Parts > 0, Digest: checksum.Digest}
}

// fromStoredChecksum needs the number of parts only for a composite checksum.
func fromStoredChecksum(stored catalog.Checksum, parts int) auth.Checksum {
	if !stored.Composite {
		parts = 0
	}
	return auth.Checksum{Algorithm: algorithmOf(stored), Digest: stored.Digest, Parts: parts}
}

// checksumToShow returns a stored checksum for a response, decrypted if need be. Without the master key it returns the
// zero Checksum and no error, so that an object under a customer's key can still be read.
func (c *call) checksumToShow(stored catalog.Checksum, parts int) auth.Checksum {
	stored, err := c.server.objects.RevealChecksum(c.ctx, stored)
	if err != nil {
		return auth.Checksum{}
	}
	return fromStoredChecksum(stored, parts)
}

func algorithmOf(stored catalog.Checksum) auth.Algorithm { return auth.Algorithm(stored.Algorithm) }

func checksumTypeOf(stored catalog.Checksum) string {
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
	checksum := c.checksumToShow(object.Checksum, object.PartCount)
	if part := partAt(object, span); partial && part != nil && object.PartCount > 0 {
		checksum = c.checksumToShow(part.Checksum, 0)
	} else if span.Length != object.Size {
		return
	}
	if checksum.Algorithm != 0 {
		c.setChecksum(checksum)
		c.set("x-amz-checksum-type", checksumTypeOf(object.Checksum))
	}
}

func writeChecksum(document *s3xml.Document, checksum auth.Checksum) {
	if checksum.Algorithm != 0 {
		document.Text("Checksum"+checksum.Algorithm.String(), checksum.String())
	}
}

func (c *call) writeObjectChecksum(document *s3xml.Document, object *catalog.Summary) {
	if object.Checksum.Algorithm != 0 {
		writeChecksum(document, c.checksumToShow(object.Checksum, object.PartCount))
		document.Text("ChecksumType", checksumTypeOf(object.Checksum))
	}
}

func writeChecksumKind(document *s3xml.Document, stored catalog.Checksum) {
	if stored.Algorithm != 0 {
		document.Text("ChecksumAlgorithm", algorithmOf(stored).String())
		document.Text("ChecksumType", checksumTypeOf(stored))
	}
}

// withNewChecksum returns a reader's bytes as content to store, with a checksum that is computed as they are read.
func withNewChecksum(reader io.Reader, span objects.Span, algorithm auth.Algorithm) objects.Content {
	hash := algorithm.New()
	return objects.Content{
		Body: io.TeeReader(reader, hash), Size: span.Length,
		Checksum: func() catalog.Checksum { return catalog.Checksum{Algorithm: uint8(algorithm), Digest: hash.Sum(nil)} },
	}
}
