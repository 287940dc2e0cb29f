package gateway

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/objects"
)

// A read is a GET or a HEAD of an object.
type read struct {
	*call
	partNumber  int
	overrides   []catalog.Header
	customerKey []byte
	// content and headers describe what is sent: the object, or an image made from it.
	content *catalog.Summary
	headers []catalog.Header

	// span and answer are the bytes and the status to send, as chooseSpan decided.
	span   objects.Span
	answer int
}

func newRead(c *call) (r *read, err error) {
	r = &read{call: c, content: &c.object.Summary, headers: c.object.Headers}
	if r.partNumber, err = c.intParameter("partNumber", 0, 1, catalog.MaxParts); err != nil {
		return nil, err
	}
	if r.partNumber != 0 && c.header("Range") != "" {
		return nil, invalidRequest.errorf("A request cannot have both a Range and a partNumber.")
	}
	if r.overrides, err = c.overrides(); err != nil {
		return nil, err
	}
	if r.overrides != nil && c.Anonymous() {
		return nil, invalidRequest.errorf("Only a signed request may override the response's headers.")
	}
	if r.customerKey, err = c.keyFor(c.object.Encryption, objectKeyHeaders()); err != nil {
		return nil, err
	}
	if c.resizing != nil {
		return r, nil // The range is chosen once the resized image's size is known.
	}
	// The whole object's headers need none of its parts.
	if r.partNumber != 0 || c.header("Range") != "" {
		if err := c.loadParts(); err != nil {
			return nil, err
		}
	}
	return r, r.chooseSpan()
}

func (s *Server) getObject(c *call) error {
	r, err := newRead(c)
	if err != nil {
		return err
	}
	if c.resizing != nil {
		return r.sendResized()
	}
	if err := c.loadParts(); err != nil {
		return err
	}
	reader, err := s.objects.Open(c.ctx, c.object, r.span, r.customerKey)
	if err != nil {
		return err
	}
	defer reader.Close()
	sent, err := reader.WriteTo(r)
	switch {
	case err != nil:
		return err
	case sent != r.span.Length:
		return fmt.Errorf("the store gave %d bytes of %d", sent, r.span.Length)
	case sent == 0:
		r.sendHeaders()
		return nil
	}
	return c.flush()
}

// Write holds the status back until there are bytes, so that an object that
// cannot be read gets an error and not a 200 that is then cut off.
func (r *read) Write(p []byte) (int, error) {
	if r.status == 0 {
		r.sendHeaders()
		r.conn.Cork()
	}
	return r.write(p)
}

func (s *Server) headObject(c *call) error {
	r, err := newRead(c)
	if err != nil {
		return err
	}
	if c.resizing != nil {
		return r.sendResized()
	}
	r.sendHeaders()
	return nil
}

// chooseSpan applies the preconditions, the Range and the partNumber, and sets span and answer.
func (r *read) chooseSpan() error {
	size := r.content.Size
	r.span, r.answer = objects.Span{Length: size}, http.StatusOK
	unchanged, err := r.readConditions().check(r.content)
	switch wanted, ranged := parseRange(r.header("Range")); {
	case err != nil:
	case unchanged:
		r.span, r.answer = objects.Span{}, http.StatusNotModified
	case r.partNumber != 0:
		// Content-Range has no way to say that a part is empty.
		r.span, err = spanOfPart(r.object, r.partNumber)
		if r.span.Length > 0 {
			r.answer = http.StatusPartialContent
		}
	case ranged && r.ifRangeHolds():
		r.span, ranged = wanted.within(size)
		if !ranged {
			err = rangeError(r.header("Range"), size)
		}
		r.answer = http.StatusPartialContent
	}
	return err
}

// ifRangeHolds keeps a resumed download from joining two versions of an object.
func (r *read) ifRangeHolds() bool {
	validator := r.header("If-Range")
	if date, ok := parseDate(validator); ok {
		return date.Unix() == r.object.Modified.Unix()
	}
	return validator == "" || isETagOf(r.content, validator)
}

func (r *read) sendHeaders() {
	r.setETag(r.content)
	r.set("Last-Modified", r.object.Modified.UTC().Format(http.TimeFormat))
	r.setVersion(r.object)
	if r.answer != http.StatusNotModified {
		r.describeContent()
		r.describeObject()
	}
	for _, headers := range [...][]catalog.Header{r.headers, r.overrides} {
		for _, header := range headers {
			if r.answer != http.StatusNotModified || isCachingHeader(header.Name) {
				r.set(header.Name, header.Value)
			}
		}
	}
	r.begin(r.answer)
	r.object.Parts = nil
	if r.resizing == nil {
		// A reader keeps only the parts that the span touches.
		r.holdMemoryAtMost(min(r.object.PartCount, int(r.span.Length/minPartBytes)+2) * openPartBytes)
	}
}

func isCachingHeader(name string) bool { return name == "Cache-Control" || name == "Expires" }

func (r *read) describeContent() {
	r.set("Accept-Ranges", "bytes")
	r.set("Content-Type", defaultContentType)
	r.set("Content-Length", strconv.FormatInt(r.span.Length, 10))
	partial := r.answer == http.StatusPartialContent
	if partial {
		r.set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", r.span.Offset, r.span.Offset+r.span.Length-1, r.content.Size))
	}
	if r.partNumber != 0 && r.object.PartCount > 0 {
		r.set("x-amz-mp-parts-count", strconv.Itoa(r.object.PartCount))
	}
	if r.resizing == nil && strings.EqualFold(r.header("X-Amz-Checksum-Mode"), "ENABLED") {
		r.setChecksumOf(r.object, r.span, partial || r.partNumber != 0)
	}
}

func (r *read) describeObject() {
	r.setEncryption(r.object.Encryption)
	r.setLock()
	if r.versionID == nil {
		r.setExpiration(r.object)
	}
	if count := len(r.object.Tags); count > 0 && r.mayAlso(readTagsAction()) {
		r.set("x-amz-tagging-count", strconv.Itoa(count))
	}
	if class := r.object.Class; class != "" {
		r.set("x-amz-storage-class", class)
		if isArchived(class) {
			r.set("x-amz-restore", permanentlyRestored)
		}
	}
}
