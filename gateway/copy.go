package gateway

import (
	"cmp"
	"errors"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/catalog"
)

// An objectCopy is a CopyObject request.
type objectCopy struct {
	source copySource
	// replace says that the copy has headers in place of its source's.
	replace   bool
	headers   []catalog.Header
	algorithm auth.Algorithm
}

// errMustRehash means that a copy cannot share its source's bytes.
var errMustRehash = errors.New("the copy needs another checksum")

func (s *Server) copyObject(c *call) error {
	request, err := s.parseCopy(c)
	if err != nil {
		return err
	}
	object, err := s.copyByReference(c, request)
	if errors.Is(err, errMustRehash) {
		object, err = s.copyBytes(c, request)
	}
	if err != nil {
		return err
	}
	document := s3xml.New("CopyObjectResult")
	document.Time("LastModified", object.Modified)
	writeETag(document, &object.Summary)
	writeObjectChecksum(document, &object.Summary)
	return c.replyXML(document)
}

func (s *Server) parseCopy(c *call) (request objectCopy, err error) {
	if text := c.header(copyRangeHeader); text != "" {
		return request, badArgument("x-amz-copy-source-range", text, "is only for UploadPartCopy")
	}
	switch directive := c.header("X-Amz-Metadata-Directive"); directive {
	case "", "COPY":
	case "REPLACE":
		request.replace = true
		if request.headers, err = c.headersToStore(); err != nil {
			return request, err
		}
	default:
		return request, badArgument("x-amz-metadata-directive", directive, "must be COPY or REPLACE")
	}
	if request.algorithm, err = c.requestedAlgorithm(); err != nil {
		return request, err
	}
	if request.source, err = s.openSource(c); err != nil {
		return request, err
	}
	changes := request.replace || request.algorithm != 0 || c.header("X-Amz-Storage-Class") != ""
	if !changes && request.ontoItself(c) {
		return request, invalidRequest.errorf("A copy of an object onto itself must change its metadata or its checksum.")
	}
	return request, nil
}

func (r objectCopy) headersFor(source *catalog.Object) []catalog.Header {
	if r.replace {
		return r.headers
	}
	return source.Headers
}

// copyByReference gives the source's blobs a second name, and moves no data.
func (s *Server) copyByReference(c *call, request objectCopy) (object *catalog.Object, err error) {
	err = s.objects.WithObject(c.ctx, request.source.bucket, request.source.key, func(source *catalog.Object) error {
		if _, err := request.source.choose(source); err != nil {
			return err
		}
		if request.algorithm != 0 && request.algorithm != algorithmOf(source.Checksum) {
			return errMustRehash
		}
		object = &catalog.Object{Summary: source.Summary, Headers: request.headersFor(source), Parts: source.Parts}
		object.Key = c.target.key
		return s.catalog.PutObject(c.ctx, c.bucket, object, nil, request.precondition(c, source))
	})
	return object, err
}

func (s *Server) copyBytes(c *call, request objectCopy) (object *catalog.Object, err error) {
	err = s.objects.WithObject(c.ctx, request.source.bucket, request.source.key, func(*catalog.Object) error {
		reader, err := s.objects.Get(c.ctx, request.source.bucket, request.source.key, request.source.choose)
		if err != nil {
			return err
		}
		defer reader.Close()
		object, err = s.objects.Put(c.ctx, c.bucket, c.target.key, request.headersFor(reader.Object),
			rehashed(reader, request.algorithm), request.precondition(c, reader.Object))
		return err
	})
	return object, err
}

func (r objectCopy) ontoItself(c *call) bool {
	return r.source.bucket.ID == c.bucket.ID && r.source.key == c.target.key
}

// precondition keeps a copy onto itself from undoing a PUT or a DELETE that was
// acknowledged after its source was read. It starts again from what they left.
func (r objectCopy) precondition(c *call, source *catalog.Object) catalog.Precondition {
	check := c.writePrecondition()
	if !r.ontoItself(c) {
		return check
	}
	return func(current *catalog.Object) error {
		if current == nil || current.MD5 != source.MD5 || !current.Modified.Equal(source.Modified) {
			return catalog.ErrReplaced
		}
		if check != nil {
			return check(current)
		}
		return nil
	}
}

func (s *Server) uploadPartCopy(c *call) error {
	upload, number, err := s.openPart(c)
	if err != nil {
		return err
	}
	source, err := s.openSource(c)
	if err != nil {
		return err
	}
	reader, err := s.objects.Get(c.ctx, source.bucket, source.key, source.choose)
	if err != nil {
		return err
	}
	defer reader.Close()
	content := rehashed(reader, cmp.Or(algorithmOf(upload.Checksum), defaultAlgorithm))
	part, err := s.objects.PutPart(c.ctx, c.bucket, upload, number, content)
	if err != nil {
		return err
	}
	document := s3xml.New("CopyPartResult")
	document.Time("LastModified", part.Modified)
	writeETag(document, summarize(part))
	writeChecksum(document, fromStored(part.Checksum, 0))
	return c.replyXML(document)
}
