package gateway

import (
	"cmp"
	"errors"
	"io"
	"net/http"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/objects"
)

func (s *Server) putObject(c *call) error {
	pending, err := c.requestedObject()
	if err != nil {
		return err
	}
	algorithm, err := c.requestedAlgorithm()
	if err != nil {
		return err
	}
	content, err := c.content(algorithm)
	if err != nil {
		return err
	}
	object := &pending.Object
	content.CustomerKey = pending.customerKey
	if err := s.objects.Put(c.ctx, c.bucket, object, content, c.writePrecondition()); err != nil {
		return preferBodyError(content, err)
	}
	c.setWrittenHeaders(object)
	c.setETag(&object.Summary)
	c.setChecksumOf(object, objects.Span{Length: object.Size}, false)
	return c.reply(http.StatusOK)
}

// content returns the request's body as the bytes of an object or a part. Its
// checksum must be of the required algorithm, unless that is zero.
func (c *call) content(required auth.Algorithm) (objects.Content, error) {
	body, err := c.Body(auth.BodyOptions{DefaultAlgorithm: cmp.Or(required, defaultAlgorithm)})
	if err != nil {
		return objects.Content{}, err
	}
	switch algorithm := body.Checksum().Algorithm; {
	case body.Size() < 0, c.raw.ContentLength == 0 && c.header("Content-Length") == "":
		err = missingContentLength.errorf("The request needs a Content-Length, or x-amz-decoded-content-length if it is aws-chunked.")
	case body.Size() > maxPutBytes:
		err = entityTooLarge.errorf("The body has %d bytes, and the limit for one request is 5 GiB. Use a multipart upload.", body.Size())
	case required != 0 && algorithm != required:
		err = invalidRequest.errorf("The upload uses %s checksums, and this request has a %s.", required, algorithm)
	}
	return objects.Content{
		Body: body, Size: body.Size(), MD5: body.ContentMD5(),
		Checksum: func() catalog.Checksum { return toStoredChecksum(body.Checksum()) },
	}, err
}

// preferBodyError returns the body's error, if it has one, and otherwise err. When a body stalls or ends
// early, net/http cancels the request, and the store may report only the cancellation.
func preferBodyError(content objects.Content, err error) error {
	if _, failure := content.Body.Read(nil); failure != nil && !errors.Is(failure, io.EOF) {
		return failure
	}
	return err
}
