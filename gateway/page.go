package gateway

import (
	"encoding/base64"
	"math"

	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/catalog"
)

// A pageQuery is what all the listings within a bucket ask alike.
type pageQuery struct {
	catalog.ListQuery
	encodeKeys bool
}

func (c *call) pageQuery(limitName, after string) (pageQuery, error) {
	limit, err := c.number(limitName, maxPageItems, 0, math.MaxInt32)
	if err != nil {
		return pageQuery{}, err
	}
	encoding := c.Query.Get("encoding-type")
	if encoding != "" && encoding != "url" {
		return pageQuery{}, badArgument("encoding-type", encoding, "must be url")
	}
	return pageQuery{
		ListQuery: catalog.ListQuery{
			Prefix: c.Query.Get("prefix"), Delimiter: c.Query.Get("delimiter"), After: after, Limit: min(limit, maxPageItems),
		},
		encodeKeys: encoding != "",
	}, nil
}

// begin starts a page's document.
func (q pageQuery) begin(root string, truncated bool) *s3xml.Document {
	document := s3xml.New(root)
	if document.EncodeKeys = q.encodeKeys; q.encodeKeys {
		document.Text("EncodingType", "url")
	}
	document.Bool("IsTruncated", truncated)
	return document
}

// beginKeys starts the document of a page of objects or versions.
func (q pageQuery) beginKeys(root string, bucket *catalog.Bucket, truncated bool) *s3xml.Document {
	document := q.begin(root, truncated)
	document.Text("Name", bucket.Name)
	q.writeFilters(document)
	document.Int("MaxKeys", int64(q.Limit))
	return document
}

func (q pageQuery) writeFilters(document *s3xml.Document) {
	document.Key("Prefix", q.Prefix)
	if q.Delimiter != "" {
		document.Key("Delimiter", q.Delimiter)
	}
}

func writeCommonPrefixes(document *s3xml.Document, prefixes []string) {
	for _, prefix := range prefixes {
		document.Open("CommonPrefixes")
		document.Key("Prefix", prefix)
		document.Close("CommonPrefixes")
	}
}

// continuationToken wraps the last name of a page. It holds nothing that the
// client has not just seen, and any gateway can go on from it at any time.
func continuationToken(last string) string {
	return base64.RawURLEncoding.EncodeToString([]byte(last))
}

// continuation returns the name in the request's token, or "" if it has none.
func (c *call) continuation() (string, error) {
	token := c.Query.Get("continuation-token")
	last, err := base64.RawURLEncoding.DecodeString(token)
	if token != "" && (err != nil || catalog.CheckKey(string(last)) != nil) {
		return "", badArgument("continuation-token", token, "must come from an earlier page")
	}
	return string(last), nil
}
