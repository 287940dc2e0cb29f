package gateway

import (
	"bytes"
	"cmp"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/identity/access"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// An objectCopy is a CopyObject request.
type objectCopy struct {
	*call
	source  copySource
	pending *pendingObject
	// newHeaders and newTags say that the copy takes those from the request, and not from its source.
	newHeaders, newTags bool
	algorithm           auth.Algorithm
}

func (s *Server) copyObject(c *call) error {
	request, err := s.parseCopy(c)
	if err != nil {
		return err
	}
	return request.source.withObject(c, func(source sourceObject) error {
		object, err := request.copy(source)
		if err != nil {
			return err
		}
		object.Parts, source.Parts = nil, nil // The client may be slow to take its answer.
		c.setWrittenHeaders(object)
		source.setHeaders(c)
		document := s3xml.New("CopyObjectResult")
		document.Time("LastModified", object.Modified)
		writeETag(document, &object.Summary)
		c.writeObjectChecksum(document, &object.Summary)
		return c.replyXML(document)
	})
}

func (s *Server) parseCopy(c *call) (r objectCopy, err error) {
	if text := c.header(copyRangeHeader); text != "" {
		return r, badArgument("x-amz-copy-source-range", text, "is only for UploadPartCopy")
	}
	r.call = c
	if r.newHeaders, err = c.replaces("x-amz-metadata-directive"); err != nil {
		return r, err
	}
	if r.newTags, err = c.replaces("x-amz-tagging-directive"); err != nil {
		return r, err
	}
	if r.algorithm, err = c.requestedAlgorithm(); err != nil {
		return r, err
	}
	if r.pending, err = c.requestedObject(); err != nil {
		return r, err
	}
	r.source, err = s.openSource(c)
	return r, err
}

func (c *call) replaces(header string) (bool, error) {
	directive := c.Header.Get(header)
	if directive != "" && directive != "COPY" && directive != "REPLACE" {
		return false, badArgument(header, directive, "must be COPY or REPLACE")
	}
	return directive == "REPLACE", nil
}

func (r objectCopy) copy(source sourceObject) (*catalog.Object, error) {
	changes := r.newHeaders || r.algorithm != 0 || r.header(classHeader) != "" || r.pending.Encryption.Kind != 0 || source.Encryption.Kind != 0
	if !changes && r.ontoItself() {
		return nil, invalidRequest.errorf("A copy of an object onto itself must change its metadata, storage class, encryption or checksum.")
	}
	object := new(r.pending.Object)
	if !r.newHeaders {
		object.Headers = source.Headers
	}
	if !r.newTags {
		object.Tags = source.Tags
		if err := r.requireRightsToCopyTags(source.Object); err != nil {
			return nil, err
		}
	}
	if r.canShare(source) {
		return object, r.share(object, source)
	}
	reader, err := r.server.objects.Open(r.ctx, source.Object, source.span, source.customerKey)
	if err != nil {
		return nil, err
	}
	defer reader.Close()
	content := withNewChecksum(reader, source.span, cmp.Or(r.algorithm, algorithmOf(source.Checksum), defaultAlgorithm))
	content.CustomerKey = r.pending.customerKey
	return object, r.server.objects.Put(r.ctx, r.bucket, object, content, r.precondition(source.Object))
}

// requireRightsToCopyTags checks the write again now that its tags are known, since a policy may have
// conditions on them. Copying tags also needs the rights to read and to write them.
func (r objectCopy) requireRightsToCopyTags(source *catalog.Object) error {
	writing := r.check(r.route.rule.action, r.targetResource())
	writing.tagSource = source
	if len(source.Tags) == 0 {
		return writing.require()
	}
	tagging := writing
	tagging.action = s3Action("PutObjectTagging", access.Write)
	reading := r.check(readTagsAction(), r.source.Resource)
	reading.resource.Object = source
	return cmp.Or(reading.require(), writing.require(), tagging.require())
}

// canShare reports whether the source's bytes are stored as the copy's must be.
func (r objectCopy) canShare(source sourceObject) bool {
	from, to := source.Encryption, r.pending.Encryption
	return (r.algorithm == 0 || r.algorithm == algorithmOf(source.Checksum)) &&
		from.Kind == to.Kind && from.KeyName == to.KeyName && from.Context == to.Context &&
		bytes.Equal(source.customerKey, r.pending.customerKey)
}

// share gives the source's blobs a second name, and moves no data.
func (r objectCopy) share(object *catalog.Object, source sourceObject) error {
	if err := r.server.catalog.LoadParts(r.ctx, source.Object); err != nil {
		return err
	}
	object.Size, object.MD5, object.Checksum = source.Size, source.MD5, source.Checksum
	object.Parts, object.PartCount = source.Parts, source.PartCount
	return r.server.catalog.PutObject(r.ctx, r.bucket, object, nil, r.precondition(source.Object))
}

// ontoItself is false for a copy of a named version, which is how one is restored.
func (r objectCopy) ontoItself() bool {
	return r.source.Bucket.ID == r.bucket.ID && r.source.Key == r.target.key && r.source.Version == nil
}

// precondition keeps a copy onto itself from undoing a PUT or a DELETE that was acknowledged after its
// source was read. In that case the copy starts again, from the object as it then is.
func (r objectCopy) precondition(source *catalog.Object) catalog.Precondition {
	check := r.writePrecondition()
	if !r.ontoItself() {
		return check
	}
	return func(current *catalog.Object) error {
		if !current.Unchanged(source) {
			return catalog.ErrReplaced
		}
		if check != nil {
			return check(current)
		}
		return nil
	}
}

func (s *Server) uploadPartCopy(c *call) error {
	upload, number, customerKey, err := s.openPart(c)
	if err != nil {
		return err
	}
	from, err := s.openSource(c)
	if err != nil {
		return err
	}
	return from.withObject(c, func(source sourceObject) error {
		reader, err := s.objects.Open(c.ctx, source.Object, source.span, source.customerKey)
		if err != nil {
			return err
		}
		defer reader.Close()
		content := withNewChecksum(reader, source.span, cmp.Or(algorithmOf(upload.Checksum), defaultAlgorithm))
		content.CustomerKey = customerKey
		part, err := s.objects.PutPart(c.ctx, c.bucket, upload, number, content)
		if err != nil {
			return err
		}
		source.Parts = nil // The client may be slow to take its answer.
		c.setEncryption(upload.Encryption)
		source.setHeaders(c)
		document := s3xml.New("CopyPartResult")
		document.Time("LastModified", part.Modified)
		writeETag(document, partSummary(part))
		writeChecksum(document, c.checksumToShow(part.Checksum, 0))
		return c.replyXML(document)
	})
}
