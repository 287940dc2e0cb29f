package gateway

import (
	"encoding/xml"
	"net/http"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/gateway/internal/s3xml"
)

// parallelDeletes is how many keys of a batch are deleted at once, to share flushes.
const parallelDeletes = 128

// A deletion names an object to delete.
type deletion struct {
	Key       string
	VersionID string `xml:"VersionId"`
	deleteConditions
}

// remove is the one way in which a client deletes an object.
func (s *Server) remove(c *call, d deletion) error {
	if d.VersionID != "" {
		if err := checkVersion(d.VersionID); err != nil {
			return err
		}
	}
	check, err := d.precondition()
	if err != nil {
		return err
	}
	return s.catalog.DeleteObject(c.ctx, c.bucket, d.Key, check)
}

func (s *Server) deleteObject(c *call) error {
	conditions := deleteConditions{
		ETag: c.header("If-Match"), Size: c.header("X-Amz-If-Match-Size"),
		LastModifiedTime: c.header("X-Amz-If-Match-Last-Modified-Time"),
	}
	if err := s.remove(c, deletion{c.target.key, c.Query.Get("versionId"), conditions}); err != nil {
		return err
	}
	return c.reply(http.StatusNoContent)
}

type deleteRequest struct {
	XMLName xml.Name   `xml:"Delete"`
	Objects []deletion `xml:"Object"`
	Quiet   bool
}

func (s *Server) deleteObjects(c *call) error {
	request, err := readDeleteRequest(c)
	if err != nil {
		return err
	}
	outcomes := make([]error, len(request.Objects))
	var group errgroup.Group
	group.SetLimit(parallelDeletes)
	for i, object := range request.Objects {
		group.Go(func() error {
			outcomes[i] = recovered(func() error { return s.remove(c, object) })
			if outcomes[i] != nil && toRefusal(outcomes[i]).Status >= http.StatusInternalServerError {
				return outcomes[i]
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		s.logFailure(c, err) // One line stands for the batch.
	}
	document := s3xml.New("DeleteResult")
	for i, object := range request.Objects {
		if outcomes[i] != nil || !request.Quiet {
			writeDeletion(document, object, outcomes[i])
		}
	}
	return c.replyXML(document)
}

func readDeleteRequest(c *call) (request deleteRequest, err error) {
	body, err := c.Body(auth.BodyOptions{})
	if err != nil {
		return request, err
	}
	// One flipped bit in a key would delete some other object.
	if body.ContentMD5() == nil && body.Declared().Algorithm == 0 {
		return request, invalidRequest.errorf("Missing required header for this request: Content-MD5 or x-amz-checksum-*.")
	}
	if err := c.readXML(body, maxDeleteXMLBytes, &request); err != nil {
		return request, err
	}
	if count := len(request.Objects); count == 0 || count > maxDeleteKeys {
		return request, malformedXML.errorf("A batch must name from 1 to %d objects, and this names %d.", maxDeleteKeys, count)
	}
	return request, nil
}

func writeDeletion(document *s3xml.Document, object deletion, outcome error) {
	element := "Deleted"
	if outcome != nil {
		element = "Error"
	}
	document.Open(element)
	document.Text("Key", object.Key)
	if object.VersionID != "" {
		document.Text("VersionId", object.VersionID)
	}
	if outcome != nil {
		refusal := toRefusal(outcome)
		document.Text("Code", refusal.Code)
		document.Text("Message", refusal.Message)
	}
	document.Close(element)
}
