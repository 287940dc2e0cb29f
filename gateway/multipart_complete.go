package gateway

import (
	"cmp"
	"crypto/md5"
	"encoding/xml"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// A completion is what a client says that its object consists of.
type completion struct {
	parts []listedPart
	// These may be left out: size is then absent, and the others are zero.
	size         int64
	checksum     auth.Checksum
	checksumType string
}

type listedPart struct {
	PartNumber int
	ETag       string
	Others     []struct {
		XMLName xml.Name
		Text    string `xml:",chardata"`
	} `xml:",any"`
}

func (s *Server) completeUpload(c *call) error {
	id, err := c.uploadID()
	if err != nil {
		return err
	}
	request, err := readCompletion(c)
	if err != nil {
		return err
	}
	check, err := s.completionPrecondition(c)
	if err != nil {
		return err
	}
	object, err := s.catalog.CompleteUpload(c.ctx, c.bucket, c.target.key, id, c.withChecksumsRevealed(request.assemble), check)
	if err != nil {
		return err
	}
	c.setWrittenHeaders(object)
	document := s3xml.New("CompleteMultipartUploadResult")
	document.Text("Location", s3xml.Sanitize(c.urlOf(c.raw.URL.Path)))
	document.Text("Bucket", c.bucket.Name)
	document.Text("Key", s3xml.Sanitize(object.Key))
	writeETag(document, &object.Summary)
	c.writeObjectChecksum(document, &object.Summary)
	return c.replyXML(document)
}

// completionPrecondition joins the request's conditions to those that began the upload.
func (s *Server) completionPrecondition(c *call) (catalog.Precondition, error) {
	if err := c.requireReadForETags(c.targetResource(), c.header("If-Match"), c.header("If-None-Match")); err != nil {
		return nil, err
	}
	upload, err := s.openUpload(c)
	if errors.Is(err, catalog.ErrNoSuchUpload) {
		return c.writePrecondition(), nil // This may be a repeat, which the catalog knows how to answer.
	} else if err != nil {
		return nil, err
	}
	// Completing reads no bytes, so it needs no key. One that is sent must be right.
	if c.header(objectKeyHeaders().key) != "" {
		_, err = c.keyFor(upload.Encryption, objectKeyHeaders())
	}
	if err := cmp.Or(err, c.checkMatchesUpload(upload)); err != nil {
		return nil, err
	}
	return func(current *catalog.Object) error {
		return cmp.Or(
			checkETags(upload.IfMatch, upload.IfNoneMatch, current),
			checkETags(c.header("If-Match"), c.header("If-None-Match"), current))
	}, nil
}

func readCompletion(c *call) (*completion, error) {
	body, err := c.Body(auth.BodyOptions{ObjectChecksum: true})
	if err != nil {
		return nil, err
	}
	request := &completion{size: absent, checksum: body.Declared()}
	if request.checksumType, err = c.requestedType(); err != nil {
		return nil, err
	}
	if text := c.header("X-Amz-Mp-Object-Size"); text != "" {
		request.size, err = strconv.ParseInt(text, 10, 64)
		if err != nil || request.size < 0 {
			return nil, badArgument("x-amz-mp-object-size", text, "must be a number of bytes")
		}
	}
	var document struct {
		XMLName xml.Name     `xml:"CompleteMultipartUpload"`
		Parts   []listedPart `xml:"Part"`
	}
	if err := readXML(body, maxCompleteXMLBytes, s3xml.Decode, &document); err != nil {
		return nil, err
	}
	request.parts = document.Parts
	return request, request.checkOrder()
}

func (r *completion) checkOrder() error {
	if count := len(r.parts); count == 0 || count > catalog.MaxParts {
		return malformedXML.errorf("An upload must have from 1 to %d parts, and this lists %d.", catalog.MaxParts, count)
	}
	for i := 1; i < len(r.parts); i++ {
		if previous, next := r.parts[i-1].PartNumber, r.parts[i].PartNumber; next <= previous {
			return invalidPartOrder.errorf("Parts must be listed in ascending order, and %d follows %d.", next, previous)
		}
	}
	return nil
}

// assemble is a catalog.Assembler. The commit fails if the parts that it was given have
// changed, so a retried part that lands meanwhile cannot slip into the object.
func (r *completion) assemble(upload *catalog.Upload, stored []catalog.Part) (*catalog.Object, error) {
	object := &catalog.Object{Parts: make([]catalog.Part, 0, len(r.parts))}
	digests := md5.New()
	for _, listed := range r.parts {
		part, err := listed.find(stored)
		if err != nil {
			return nil, err
		}
		digests.Write(part.MD5[:])
		object.Size += part.Size
		object.Parts = append(object.Parts, *part)
	}
	digests.Sum(object.MD5[:0])
	for _, part := range object.Parts[:len(object.Parts)-1] {
		if part.Size < minPartBytes {
			return nil, entityTooSmall.errorf("Part %d has %d bytes, and every part but the last needs 5 MiB.", part.Number, part.Size)
		}
	}
	if r.size != absent && r.size != object.Size {
		return nil, invalidRequest.errorf("x-amz-mp-object-size is %d, and the parts have %d bytes.", r.size, object.Size)
	}
	checksum, err := r.joinChecksums(upload.Checksum, object.Parts)
	object.Checksum = toStoredChecksum(checksum)
	return object, err
}

func (p listedPart) find(stored []catalog.Part) (*catalog.Part, error) {
	at, found := slices.BinarySearchFunc(stored, p.PartNumber, func(part catalog.Part, number int) int {
		return cmp.Compare(part.Number, number)
	})
	if !found || !isETagOf(partSummary(&stored[at]), p.ETag) {
		return nil, invalidPart.errorf("Part %d was not uploaded, or does not have the ETag %.64q.", p.PartNumber, p.ETag)
	}
	actual := fromStoredChecksum(stored[at].Checksum, 0)
	for _, field := range p.Others {
		algorithm, isChecksum := strings.CutPrefix(field.XMLName.Local, "Checksum")
		digest := strings.TrimSpace(field.Text)
		if isChecksum && digest != "" && (algorithm != actual.Algorithm.String() || digest != actual.String()) {
			return nil, invalidPart.errorf("Part %d does not have the %.64q that is listed for it.", p.PartNumber, field.XMLName.Local)
		}
	}
	return &stored[at], nil
}
