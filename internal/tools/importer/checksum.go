package importer

import (
	"net/http"
	"strings"
)

const (
	checksumPrefix     = "X-Amz-Checksum-"
	checksumTypeHeader = "X-Amz-Checksum-Type"
)

// A checksum is an object's x-amz-checksum-*, or zero. The destination is told
// the source's, and refuses to commit bytes that have another.
type checksum struct{ algorithm, value string }

func checksumIn(header http.Header) checksum {
	for _, algorithm := range []string{"CRC64NVME", "CRC32", "CRC32C", "SHA1", "SHA256"} {
		if value := header.Get(checksumPrefix + algorithm); value != "" {
			if header.Get(checksumTypeHeader) == "COMPOSITE" && !strings.Contains(value, "-") {
				value += "-" + partsIn(etagIn(header))
			}
			return checksum{algorithm, value}
		}
	}
	return checksum{}
}

// isComposite reports whether it is made of the parts' checksums, and so depends on their sizes.
func (c checksum) isComposite() bool { return strings.Contains(c.value, "-") }

// within returns the checksum if a copy that is made in this way can have it.
func (c checksum) within(l layout) checksum {
	switch {
	case c.isComposite() && !l.original, !c.isComposite() && l.parts != nil && !strings.HasPrefix(c.algorithm, "CRC"):
		return checksum{}
	}
	return c
}

// announce names the algorithm in the request that begins a multipart upload.
func (c checksum) announce(header http.Header) {
	if c.algorithm == "" {
		return
	}
	header.Set(checksumPrefix+"Algorithm", c.algorithm)
	header.Set(checksumTypeHeader, "FULL_OBJECT")
	if c.isComposite() {
		header.Set(checksumTypeHeader, "COMPOSITE")
	}
}

// demand puts the checksum in the request that commits, so that the destination verifies it.
func (c checksum) demand(header http.Header) {
	if c.algorithm != "" {
		header.Set(checksumPrefix+c.algorithm, c.value)
	}
}
