package gateway

import (
	"cmp"
	"strings"

	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/catalog"
)

// storageClass is the only one that there is.
const storageClass = "STANDARD"

// An objectPage is a listing whose document has all but its markers and entries.
type objectPage struct {
	catalog.Listing[catalog.Summary]
	document *s3xml.Document
}

func (s *Server) beginObjectPage(c *call, root, after string) (objectPage, error) {
	query, err := c.pageQuery("max-keys", after)
	if err != nil {
		return objectPage{}, err
	}
	listing, err := s.catalog.ListObjects(c.ctx, c.bucket, query.ListQuery)
	if err != nil {
		return objectPage{}, err
	}
	document := query.begin(root, listing.Truncated)
	document.Text("Name", c.bucket.Name)
	query.writeFilters(document)
	document.Int("MaxKeys", int64(query.Limit))
	return objectPage{listing, document}, nil
}

func (s *Server) listObjects(c *call) error {
	marker := c.Query.Get("marker")
	page, err := s.beginObjectPage(c, "ListBucketResult", marker)
	if err != nil {
		return err
	}
	page.document.Key("Marker", marker)
	if page.Truncated && c.Query.Get("delimiter") != "" {
		page.document.Key("NextMarker", page.Last)
	}
	page.writeContents(c.bucket.Owner)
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
	page, err := s.beginObjectPage(c, "ListBucketResult", cmp.Or(resumed, startAfter))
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
	owner := ""
	if strings.EqualFold(c.Query.Get("fetch-owner"), "true") {
		owner = c.bucket.Owner
	}
	page.writeContents(owner)
	return c.replyXML(page.document)
}

// listObjectVersions shows each object as its null version, as S3 does for a
// bucket that never had versioning.
func (s *Server) listObjectVersions(c *call) error {
	keyMarker, versionMarker := c.Query.Get("key-marker"), c.Query.Get("version-id-marker")
	if versionMarker != "" && (versionMarker != nullVersion || keyMarker == "") {
		return badArgument("version-id-marker", versionMarker, "must be %s and come with a key-marker", nullVersion)
	}
	page, err := s.beginObjectPage(c, "ListVersionsResult", keyMarker)
	if err != nil {
		return err
	}
	document := page.document
	document.Key("KeyMarker", keyMarker)
	document.Text("VersionIdMarker", versionMarker)
	if page.Truncated {
		document.Key("NextKeyMarker", page.Last)
		document.Text("NextVersionIdMarker", nullVersion)
	}
	for i := range page.Items {
		document.Open("Version")
		writeSummary(document, &page.Items[i], c.bucket.Owner)
		document.Text("VersionId", nullVersion)
		document.Bool("IsLatest", true)
		document.Close("Version")
	}
	writeCommonPrefixes(document, page.Prefixes)
	return c.replyXML(document)
}

func (p objectPage) writeContents(owner string) {
	for i := range p.Items {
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
	document.Text("StorageClass", storageClass)
}
