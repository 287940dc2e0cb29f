package gateway

import (
	"cmp"
	"math"

	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/identity/access"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

func (s *Server) listParts(c *call) error {
	query, err := c.pageQuery("max-parts", "")
	if err != nil {
		return err
	}
	after, err := c.intParameter("part-number-marker", 0, 0, math.MaxInt32)
	if err != nil {
		return err
	}
	upload, err := s.openUpload(c)
	if err != nil {
		return err
	}
	var parts []catalog.Part
	more := false
	if query.Limit > 0 {
		if parts, more, err = s.catalog.Parts(c.ctx, upload, after, query.Limit); err != nil {
			return err
		}
	}
	c.setAbortDate(upload)
	document := query.begin("ListPartsResult", more)
	c.streamPage(document, len(parts), 0)
	document.Text("Bucket", c.bucket.Name)
	writeUpload(document, upload, c.bucket)
	document.Int("MaxParts", int64(query.asked))
	document.Int("PartNumberMarker", int64(after))
	if len(parts) > 0 {
		after = parts[len(parts)-1].Number
	}
	document.Int("NextPartNumberMarker", int64(after))
	for i := range parts {
		c.writePart(document, &parts[i])
	}
	return c.replyXML(document)
}

func (c *call) writePart(document *s3xml.Document, part *catalog.Part) {
	document.Open("Part")
	document.Int("PartNumber", int64(part.Number))
	document.Time("LastModified", part.Modified)
	writeETag(document, partSummary(part))
	document.Int("Size", part.Size)
	writeChecksum(document, c.checksumToShow(part.Checksum, 0))
	document.Close("Part")
}

func (s *Server) listUploads(c *call) error {
	keyMarker, idMarker := c.Query.Get("key-marker"), c.Query.Get("upload-id-marker")
	query, err := c.pageQuery("max-uploads", keyMarker)
	if err != nil {
		return err
	}
	var afterID *catalog.UploadID
	if keyMarker != "" && idMarker != "" {
		id, err := catalog.ParseUploadID(idMarker)
		if err != nil {
			return badArgument("upload-id-marker", idMarker, "must be an upload's id")
		}
		afterID = &id
	}
	listing, err := s.catalog.ListUploads(c.ctx, c.bucket, query.ListQuery, afterID)
	if err != nil {
		return err
	}
	nextID := ""
	if count := len(listing.Items); count > 0 && listing.Items[count-1].Key == listing.Last {
		nextID = listing.Items[count-1].ID.String()
	}
	document := query.begin("ListMultipartUploadsResult", listing.Truncated)
	streamListing(c, document, listing, func(upload **catalog.Upload) string {
		u := *upload
		*u = catalog.Upload{
			Key: u.Key, ID: u.ID, Initiated: u.Initiated, Initiator: u.Initiator, Owner: u.Owner, Class: u.Class,
			Checksum: catalog.Checksum{Algorithm: u.Checksum.Algorithm, Composite: u.Checksum.Composite},
		}
		return u.Key
	})
	document.Text("Bucket", c.bucket.Name)
	query.writeFilters(document)
	document.Int("MaxUploads", int64(query.asked))
	document.Key("KeyMarker", keyMarker)
	document.Text("UploadIdMarker", s3xml.Sanitize(idMarker))
	document.Key("NextKeyMarker", listing.Last)
	document.Text("NextUploadIdMarker", nextID)
	for _, upload := range listing.Items {
		document.Open("Upload")
		writeUpload(document, upload, c.bucket)
		document.Time("Initiated", upload.Initiated)
		document.Close("Upload")
	}
	writeCommonPrefixes(document, listing.Prefixes)
	return c.replyXML(document)
}

func writeUpload(document *s3xml.Document, upload *catalog.Upload, bucket *catalog.Bucket) {
	owner := access.OwnerOf(bucket, &catalog.Summary{Owner: upload.Owner})
	document.Key("Key", upload.Key)
	document.Text("UploadId", upload.ID.String())
	writeAccount(document, "Initiator", cmp.Or(upload.Initiator, owner))
	writeAccount(document, "Owner", owner)
	document.Text("StorageClass", storageClassOf(upload.Class))
	writeChecksumKind(document, upload.Checksum)
}
