package gateway

import (
	"strings"

	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

const maxETagBytes = len(`"00112233445566778899aabbccddeeff-10000"`)

func (c *call) setETag(object *catalog.Summary) {
	tag := append(make([]byte, 0, maxETagBytes), '"')
	c.set("ETag", string(append(object.AppendETag(tag), '"')))
}

func writeETag(document *s3xml.Document, object *catalog.Summary) {
	document.ETag(object.AppendETag(make([]byte, 0, maxETagBytes)))
}

// partSummary returns the Summary from which a part's ETag is written.
func partSummary(part *catalog.Part) *catalog.Summary { return &catalog.Summary{MD5: part.MD5} }

// isETagOf accepts a tag with or without its quotes.
func isETagOf(object *catalog.Summary, tag string) bool {
	return strings.Trim(tag, "\" \t\r\n") == object.ETag()
}

// listsETag reports whether an If-Match or If-None-Match names the object. A
// weak tag, which a compressing proxy makes of a strong one, counts if weak is set.
func listsETag(list string, object *catalog.Summary, weak bool) bool {
	for tag := range strings.SplitSeq(list, ",") {
		tag = strings.TrimSpace(tag)
		if weak {
			tag = strings.TrimPrefix(tag, "W/")
		}
		if tag == "*" || isETagOf(object, tag) {
			return true
		}
	}
	return false
}
