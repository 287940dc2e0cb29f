package auth

import (
	"crypto/sha1"
	"crypto/sha256"
	"hash"
	"hash/crc32"
	"strconv"
	"strings"

	"github.com/minio/crc64nvme"
)

// Algorithm is one of S3's checksum algorithms. Zero means none.
type Algorithm uint8

// These values are safe to store: they will not change.
const (
	CRC32     Algorithm = 1
	CRC32C    Algorithm = 2
	CRC64NVME Algorithm = 3
	SHA1      Algorithm = 4
	SHA256    Algorithm = 5
)

// ParseAlgorithm returns the algorithm of that name, in either case. Any other
// name gives an [*Error].
func ParseAlgorithm(name string) (Algorithm, error) {
	for algorithm := CRC32; algorithm <= SHA256; algorithm++ {
		if strings.EqualFold(name, algorithm.String()) {
			return algorithm, nil
		}
	}
	return 0, invalidRequest.errorf("The checksum algorithm %.64q is not supported. Use CRC32, CRC32C, CRC64NVME, SHA1 or SHA256.", name)
}

// String returns S3's name for the algorithm, such as "CRC32C", or "" for none.
func (a Algorithm) String() string {
	switch a {
	case 0:
		return ""
	case CRC32:
		return "CRC32"
	case CRC32C:
		return "CRC32C"
	case CRC64NVME:
		return "CRC64NVME"
	case SHA1:
		return "SHA1"
	case SHA256:
		return "SHA256"
	}
	return "Algorithm(" + strconv.Itoa(int(a)) + ")"
}

// Header returns the lower-case name of the header that carries a checksum,
// such as "x-amz-checksum-crc32c", or "" if a is not an algorithm.
func (a Algorithm) Header() string {
	switch a {
	case CRC32:
		return checksumPrefix + "crc32"
	case CRC32C:
		return checksumPrefix + "crc32c"
	case CRC64NVME:
		return checksumPrefix + "crc64nvme"
	case SHA1:
		return checksumPrefix + "sha1"
	case SHA256:
		return checksumPrefix + "sha256"
	}
	return ""
}

// Size returns the length of a digest in bytes, or 0 if a is not an algorithm.
func (a Algorithm) Size() int {
	switch a {
	case CRC32, CRC32C:
		return crc32.Size
	case CRC64NVME:
		return crc64nvme.Size
	case SHA1:
		return sha1.Size
	case SHA256:
		return sha256.Size
	}
	return 0
}

// New returns a new hash. It panics if a is not an algorithm.
func (a Algorithm) New() hash.Hash {
	switch a {
	case CRC32:
		return crc32.NewIEEE()
	case CRC32C:
		return crc32.New(crc32.MakeTable(crc32.Castagnoli))
	case CRC64NVME:
		return crc64nvme.New()
	case SHA1:
		return sha1.New()
	case SHA256:
		return sha256.New()
	}
	panic("auth: no checksum algorithm has the value " + strconv.Itoa(int(a)))
}
