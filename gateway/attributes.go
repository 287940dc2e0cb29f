package gateway

import (
	"math"
	"net/http"
	"strconv"
	"strings"

	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/identity/access"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

func (s *Server) getObjectAttributes(c *call) error {
	// S3 requires this action as well as GetObject, which the route has checked.
	also := versionedAction("GetObjectAttributes", "GetObjectVersionAttributes", access.Read)
	if err := c.checkObject(also).require(); err != nil {
		return err
	}
	if _, err := c.keyFor(c.object.Encryption, objectKeyHeaders()); err != nil {
		return err
	}
	document := s3xml.New("GetObjectAttributesResponse")
	written := map[string]bool{}
	for name := range strings.SplitSeq(c.header("X-Amz-Object-Attributes"), ",") {
		name = strings.TrimSpace(name)
		if written[name] {
			continue
		}
		if err := s.writeAttribute(c, document, name); err != nil {
			return err
		}
		written[name] = true
	}
	c.setVersion(c.object)
	c.set("Last-Modified", c.object.Modified.Format(http.TimeFormat))
	return c.replyXML(document)
}

func (s *Server) writeAttribute(c *call, document *s3xml.Document, name string) error {
	switch object := c.object; name {
	case "ETag":
		document.Text(name, object.ETag())
	case "StorageClass":
		document.Text(name, storageClassOf(object.Class))
	case "ObjectSize":
		document.Int(name, object.Size)
	case "Checksum":
		if object.Checksum.Algorithm != 0 {
			// Only in this operation does S3 leave the number of parts off a composite checksum.
			document.Open(name)
			writeChecksum(document, c.checksumToShow(object.Checksum, 0))
			document.Text("ChecksumType", checksumTypeOf(object.Checksum))
			document.Close(name)
		}
	case "ObjectParts":
		if object.PartCount > 0 {
			return s.writeObjectParts(c, document)
		}
	default:
		return badArgument("x-amz-object-attributes", name, "must list ETag, Checksum, ObjectParts, StorageClass or ObjectSize")
	}
	return nil
}

func (s *Server) writeObjectParts(c *call, document *s3xml.Document) error {
	limit, err := c.headerNumber("X-Amz-Max-Parts", maxPageItems)
	if err != nil {
		return err
	}
	after, err := c.headerNumber("X-Amz-Part-Number-Marker", 0)
	if err != nil {
		return err
	}
	if err := c.loadParts(); err != nil {
		return err
	}
	parts := c.object.Parts
	first := min(after, len(parts))
	end := min(first+min(limit, maxPageItems), len(parts))
	document.Open("ObjectParts")
	document.Int("PartsCount", int64(len(parts)))
	document.Int("PartNumberMarker", int64(after))
	document.Int("NextPartNumberMarker", int64(end))
	document.Int("MaxParts", int64(limit))
	document.Bool("IsTruncated", end < len(parts))
	for i := first; i < end; i++ {
		document.Open("Part")
		document.Int("PartNumber", int64(i+1))
		document.Int("Size", parts[i].Size)
		writeChecksum(document, c.checksumToShow(parts[i].Checksum, 0))
		document.Close("Part")
	}
	document.Close("ObjectParts")
	return nil
}

func (c *call) headerNumber(name string, fallback int) (int, error) {
	text := c.header(name)
	if text == "" {
		return fallback, nil
	}
	number, err := strconv.Atoi(text)
	if err != nil || number < 0 || number > math.MaxInt32 {
		return 0, badArgument(strings.ToLower(name), text, "must be a whole number")
	}
	return number, nil
}

// isArchived reports whether clients expect to restore an object of the class before they read it.
func isArchived(class string) bool { return catalog.Coldness(class) >= catalog.Coldness("GLACIER") }

// permanentlyRestored is the x-amz-restore of an archived object. Every class can be read at
// once, so clients are told that the object is restored and stays so.
const permanentlyRestored = `ongoing-request="false", expiry-date="Fri, 31 Dec 9999 00:00:00 GMT"`

// restoreObject gives S3's answer for an object that is restored already.
func (s *Server) restoreObject(c *call) error {
	if _, err := c.document(); err != nil {
		return err
	}
	if !isArchived(c.object.Class) {
		return invalidObjectState.errorf("An object of the class %s is not restored.", storageClassOf(c.object.Class))
	}
	return c.reply(http.StatusOK)
}
