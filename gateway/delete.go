package gateway

import (
	"encoding/xml"
	"net/http"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/identity/access"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// parallelDeletes is how many keys of a batch are deleted at once, to share flushes.
const parallelDeletes = 128

// A deletion names an object to delete.
type deletion struct {
	Key       string
	VersionID string `xml:"VersionId"`
	deleteConditions
}

// deleteKey deletes one key, for DeleteObject and for DeleteObjects. It returns the
// delete marker that it made or the version that it removed, if either.
func (s *Server) deleteKey(c *call, at access.Resource, conditions deleteConditions) (_ *catalog.Object, err error) {
	wanted := catalog.Deletion{Key: at.Key, Version: at.Version, Owner: c.newOwner()}
	if err := c.requireReadForETags(at, conditions.ETag); err != nil {
		return nil, err
	}
	if wanted.Check, err = conditions.precondition(); err != nil {
		return nil, err
	}
	if wanted.BypassGovernance, err = c.bypassesGovernance(at); err != nil {
		return nil, err
	}
	return s.catalog.DeleteObject(c.ctx, c.bucket, wanted)
}

func (s *Server) deleteObject(c *call) error {
	outcome, err := s.deleteKey(c, c.targetResource(), deleteConditions{
		ETag: c.header("If-Match"), Size: c.header("X-Amz-If-Match-Size"),
		LastModifiedTime: c.header("X-Amz-If-Match-Last-Modified-Time"),
	})
	if err != nil {
		return err
	}
	if outcome != nil {
		c.setVersion(outcome)
		if outcome.Marker {
			c.set("x-amz-delete-marker", "true")
		}
	} else if c.versionID != nil && !c.versionID.IsNull() {
		c.set("x-amz-version-id", c.versionID.String())
	}
	return c.reply(http.StatusNoContent)
}

// deleteListedKey authorises and deletes one object of a batch.
func (s *Server) deleteListedKey(c *call, listed deletion) (_ *catalog.Object, err error) {
	at := access.Resource{Bucket: c.bucket, Key: listed.Key}
	if err := catalog.CheckKey(at.Key); err != nil {
		return nil, err
	}
	if listed.VersionID != "" {
		if at.Version, err = parseVersion("VersionId", listed.VersionID); err != nil {
			return nil, noSuchVersion.errorf("%.64q is not the id of a version.", listed.VersionID)
		}
	}
	if err := c.check(deleteAction(), at).require(); err != nil {
		return nil, err
	}
	return s.deleteKey(c, at, listed.deleteConditions)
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
	if err := c.holdMemoryAtLeast(len(request.Objects) * deletionBytes); err != nil {
		return err
	}
	outcomes, markers := make([]error, len(request.Objects)), make([]*catalog.VersionID, len(request.Objects))
	var group errgroup.Group
	group.SetLimit(parallelDeletes)
	for i, object := range request.Objects {
		group.Go(func() error {
			outcomes[i] = catchPanic(func() error {
				affected, err := s.deleteListedKey(c, object)
				if affected != nil && affected.Marker {
					markers[i] = new(affected.Version)
				}
				return err
			})
			if outcomes[i] != nil && toRefusal(outcomes[i]).Status >= http.StatusInternalServerError {
				return outcomes[i]
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		s.logFailure(c, err) // Only the batch's first failure is logged.
	}
	document := s3xml.New("DeleteResult")
	document.Stream(xmlStream{c})
	for i, object := range request.Objects {
		if outcomes[i] != nil || !request.Quiet {
			writeDeletion(document, object, markers[i], outcomes[i])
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
	// The keys are not authorised yet, so anonymous callers may send only a small
	// document. They could otherwise use up the memory for large ones.
	limitBytes := int64(maxDeleteXMLBytes)
	if c.Anonymous() {
		limitBytes = maxSettingXMLBytes
	}
	if err := readXML(body, limitBytes, s3xml.Decode, &request); err != nil {
		return request, err
	}
	if count := len(request.Objects); count == 0 || count > maxDeleteKeys {
		return request, malformedXML.errorf("A batch must name from 1 to %d objects, and this names %d.", maxDeleteKeys, count)
	}
	return request, nil
}

func writeDeletion(document *s3xml.Document, object deletion, marker *catalog.VersionID, outcome error) {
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
	} else if marker != nil {
		document.Bool("DeleteMarker", true)
		document.Text("DeleteMarkerVersionId", marker.String())
	}
	document.Close(element)
}
