package gateway

import (
	"cmp"
	"strings"

	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/identity/access"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// An objectPage is a listing whose document has all but its markers and entries.
type objectPage struct {
	catalog.Listing[catalog.Summary]
	document *s3xml.Document
}

func (s *Server) beginObjectPage(c *call, after string) (objectPage, error) {
	query, err := c.pageQuery("max-keys", after)
	if err != nil {
		return objectPage{}, err
	}
	listing, err := s.catalog.ListObjects(c.ctx, c.bucket, query.ListQuery)
	if err != nil {
		return objectPage{}, err
	}
	document := query.beginKeys("ListBucketResult", c.bucket, listing.Truncated)
	streamListing(c, document, listing, slimSummary)
	return objectPage{listing, document}, nil
}

// slimSummary drops the digest, which no listing shows and which would keep the catalog's whole page in memory.
func slimSummary(summary *catalog.Summary) (key string) {
	summary.Checksum.Digest = nil
	return summary.Key
}

func (s *Server) listObjects(c *call) error {
	marker := c.Query.Get("marker")
	page, err := s.beginObjectPage(c, marker)
	if err != nil {
		return err
	}
	page.document.Key("Marker", marker)
	if page.Truncated && c.Query.Get("delimiter") != "" {
		page.document.Key("NextMarker", page.Last)
	}
	page.writeContents(c.bucket, true)
	return c.replyXML(page.document)
}

func (s *Server) listObjectsV2(c *call) error {
	if version := c.Query.Get("list-type"); version != "2" {
		return badArgument("list-type", version, "must be 2")
	}
	resumed, err := c.continuation()
	if err != nil {
		return err
	}
	startAfter := c.Query.Get("start-after")
	page, err := s.beginObjectPage(c, cmp.Or(resumed, startAfter))
	if err != nil {
		return err
	}
	page.document.Int("KeyCount", int64(len(page.Items)+len(page.Prefixes)))
	if c.Query.Has("continuation-token") {
		page.document.Text("ContinuationToken", c.Query.Get("continuation-token"))
	}
	if page.Truncated {
		page.document.Text("NextContinuationToken", continuationToken(page.Last))
	}
	if catalog.CheckKey(startAfter) == nil {
		page.document.Key("StartAfter", startAfter)
	}
	page.writeContents(c.bucket, strings.EqualFold(c.Query.Get("fetch-owner"), "true"))
	return c.replyXML(page.document)
}

func (p objectPage) writeContents(bucket *catalog.Bucket, withOwners bool) {
	for i := range p.Items {
		owner := ""
		if withOwners {
			owner = access.OwnerOf(bucket, &p.Items[i])
		}
		p.document.Open("Contents")
		writeSummary(p.document, &p.Items[i], owner)
		p.document.Close("Contents")
	}
	writeCommonPrefixes(p.document, p.Prefixes)
}

// writeSummary leaves the owner out if it is empty.
func writeSummary(document *s3xml.Document, object *catalog.Summary, owner string) {
	document.Key("Key", object.Key)
	document.Time("LastModified", object.Modified)
	writeETag(document, object)
	writeChecksumKind(document, object.Checksum)
	document.Int("Size", object.Size)
	if owner != "" {
		writeAccount(document, "Owner", owner)
	}
	document.Text("StorageClass", storageClassOf(object.Class))
}
