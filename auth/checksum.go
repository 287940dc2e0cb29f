package auth

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"strconv"
	"strings"
)

// Checksum is the checksum of a body, a part or an object.
type Checksum struct {
	Algorithm Algorithm
	Digest    []byte // a CRC is big-endian
	Parts     int    // in a composite checksum; otherwise zero
}

// String returns the form used in headers and XML: the digest in base64, then
// "-" and the number of parts if the checksum is composite.
func (c Checksum) String() string {
	text := base64.StdEncoding.EncodeToString(c.Digest)
	if c.Parts > 0 {
		return text + "-" + strconv.Itoa(c.Parts)
	}
	return text
}

// Matches reports whether c is the checksum that a client claimed. Clients may
// leave the number of parts off a composite checksum.
func (c Checksum) Matches(claimed Checksum) bool {
	return c.Algorithm == claimed.Algorithm && bytes.Equal(c.Digest, claimed.Digest) &&
		(claimed.Parts == 0 || claimed.Parts == c.Parts)
}

// ParseChecksum is the inverse of [Checksum.String]. Bad text gives an [*Error].
func (a Algorithm) ParseChecksum(text string) (Checksum, error) {
	encoded, count, composite := strings.Cut(text, "-")
	digest, err := base64.StdEncoding.DecodeString(encoded)
	if err != nil || len(digest) == 0 || len(digest) != a.Size() {
		return Checksum{}, invalidChecksum(a)
	}
	checksum := Checksum{Algorithm: a, Digest: digest}
	if composite {
		parts, err := strconv.ParseUint(count, 10, 31)
		if err != nil || parts == 0 {
			return Checksum{}, invalidChecksum(a)
		}
		checksum.Parts = int(parts)
	}
	return checksum, nil
}

func invalidChecksum(algorithm Algorithm) error {
	return invalidRequest.errorf("Value for %s header is invalid.", algorithm.Header())
}

// Part is a part of a multipart object.
type Part struct {
	Digest []byte
	Size   int64 // in bytes
}

// Composite returns S3's COMPOSITE checksum: that of the parts' digests, end to
// end. S3 defines it for every algorithm but CRC64NVME.
func (a Algorithm) Composite(parts []Part) (Checksum, error) {
	if a == CRC64NVME || a.Size() == 0 {
		return Checksum{}, invalidRequest.errorf("The COMPOSITE checksum type cannot be used with the algorithm %q.", a)
	}
	if err := a.checkParts(parts); err != nil {
		return Checksum{}, err
	}
	hash := a.New()
	for _, part := range parts {
		hash.Write(part.Digest)
	}
	return Checksum{Algorithm: a, Digest: hash.Sum(nil), Parts: len(parts)}, nil
}

// FullObject returns S3's FULL_OBJECT checksum: that of the parts' data, end to
// end, computed without the data. Only the CRCs allow this.
func (a Algorithm) FullObject(parts []Part) (Checksum, error) {
	field, ok := crcFieldOf(a)
	if !ok {
		return Checksum{}, invalidRequest.errorf("The FULL_OBJECT checksum type cannot be used with the algorithm %q.", a)
	}
	if err := a.checkParts(parts); err != nil {
		return Checksum{}, err
	}
	return Checksum{Algorithm: a, Digest: field.combine(parts)}, nil
}

func (a Algorithm) checkParts(parts []Part) error {
	if len(parts) == 0 {
		return fmt.Errorf("auth: %s checksum of no parts", a)
	}
	for i, part := range parts {
		if len(part.Digest) != a.Size() || part.Size < 0 {
			return fmt.Errorf("auth: %s checksum: the part at index %d has %d bytes and a digest of %d", a, i, part.Size, len(part.Digest))
		}
	}
	return nil
}
