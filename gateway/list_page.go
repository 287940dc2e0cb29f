package gateway

import (
	"encoding/base64"
	"errors"
	"math"

	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/base/transport"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// A pageQuery holds the parameters that all listings within a bucket share.
type pageQuery struct {
	catalog.ListQuery
	encodeKeys bool
	// asked is the client's limit. ListQuery.Limit is lower when memory is short.
	asked int
}

// shortPageItems is how many entries a page can have with no memory from the budget.
const shortPageItems = unbudgetedBytes / storedEntryBytes

func (c *call) pageQuery(limitName, after string) (pageQuery, error) {
	limit, err := c.intParameter(limitName, maxPageItems, 0, math.MaxInt32)
	if err != nil {
		return pageQuery{}, err
	}
	encoding := c.Query.Get("encoding-type")
	if encoding != "" && encoding != "url" {
		return pageQuery{}, badArgument("encoding-type", encoding, "must be url")
	}
	query := pageQuery{encodeKeys: encoding != "", asked: min(limit, maxPageItems)}
	query.Prefix, query.Delimiter, query.After = c.Query.Get("prefix"), c.Query.Get("delimiter"), after
	query.Limit, err = c.holdForPage(query.asked)
	return query, err
}

// holdForPage takes the memory for reading a page, and returns how many entries that may have. Any
// page may be truncated, so a client that finds no memory gets a short one and is not refused.
func (c *call) holdForPage(entries int) (int, error) {
	if entries <= shortPageItems {
		return entries, nil
	}
	err := c.claimMemory(entries*storedEntryBytes + s3xml.LongPieceBytes)
	if errors.Is(err, transport.ErrNoRoom) {
		return shortPageItems, nil
	}
	return entries, err
}

// streamPage makes the document go to the client as it is written, and releases the memory that the page
// turned out not to need. Its entries must no longer point into the catalog's records.
func (c *call) streamPage(document *s3xml.Document, entries, keyBytes int) {
	bytes := entries*listedEntryBytes + keyBytes
	if bytes <= unbudgetedBytes/2 {
		document.Stream(xmlStream{c})
	} else {
		document.StreamLong(xmlStream{c})
		bytes += s3xml.LongPieceBytes
	}
	c.holdMemoryAtMost(bytes)
}

// streamListing is streamPage for a listing of keys. Slim drops all that is not shown of an item, and returns its key.
func streamListing[Item any](c *call, document *s3xml.Document, listing catalog.Listing[Item], slim func(*Item) string) {
	// A common prefix is cut from a key, and keeps the whole of it.
	keyBytes := len(listing.Prefixes) * catalog.MaxKeyBytes
	for i := range listing.Items {
		keyBytes += len(slim(&listing.Items[i]))
	}
	c.streamPage(document, len(listing.Items)+len(listing.Prefixes), keyBytes)
}

// begin starts a page's document.
func (q pageQuery) begin(root string, truncated bool) *s3xml.Document {
	document := s3xml.New(root)
	document.EncodeKeys = q.encodeKeys
	if q.encodeKeys {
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
	document.Int("MaxKeys", int64(q.asked))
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
