package gateway

import (
	"crypto/sha256"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/flatstore/flatstore/internal/base/cache"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/objects"
	"github.com/flatstore/flatstore/internal/object/resize"
)

// sendResized answers a GET or a HEAD with a resized image. The caller has been authorised for the current lookup
// of the object, and has shown the customer's key if the object has one, so a cached result is safe to send.
func (r *read) sendResized() error {
	spec, err := r.resizeSpec()
	if err != nil {
		return err
	}
	r.content, r.headers = resizedSummary(r.object, spec), cachingHeaders(r.object.Headers)
	if unchanged, err := r.readConditions().check(r.content); err != nil {
		return err
	} else if unchanged {
		r.answer = http.StatusNotModified
		r.sendHeaders()
		return nil
	}
	if err := r.loadParts(); err != nil {
		return err
	}
	original := resize.Original{Bytes: r.object.Size, Open: func() (io.ReadCloser, error) {
		return r.server.objects.Open(r.ctx, r.object, objects.Span{Length: r.object.Size}, r.customerKey)
	}}
	entry, err := r.server.images.get(r.ctx, imageKey{contentIDOf(r.object), spec}, original, time.Now().Add(r.server.limits.resizing))
	if err != nil {
		return err
	}
	return r.sendImage(entry)
}

// sendImage releases the entry before it can have to wait for the client. An entry counts against
// the resizer's memory until then, and clients that do not read would leave none for resizing.
func (r *read) sendImage(entry *cache.Entry) error {
	release := sync.OnceFunc(entry.Release)
	defer release()
	image := entry.Bytes()
	r.content.Size = int64(len(image))
	r.headers = append(r.headers, catalog.Header{Name: "Content-Type", Value: resize.ContentType(image)})
	if err := r.chooseSpan(); err != nil {
		return err
	}
	if r.raw.Method == http.MethodHead {
		r.sendHeaders()
		return nil
	}
	// The resizer never reuses a result's bytes, so they can outlive the entry.
	if err := r.holdMemory(cap(image)); err != nil {
		return err
	}
	release()
	if _, err := r.Write(image[r.span.Offset:][:r.span.Length]); err != nil {
		return err
	}
	return r.flush()
}

// resizedSummary returns what is known of the resized image without decoding the original. The ETag has the
// form of a multipart object's, so that no client takes it for the MD5 of the bytes.
func resizedSummary(object *catalog.Object, spec resize.Spec) *catalog.Summary {
	digest := sha256.Sum256([]byte(object.ETag() + " " + spec.Recipe()))
	return &catalog.Summary{MD5: [16]byte(digest[:]), PartCount: 1, Modified: object.Modified}
}

// cachingHeaders leaves out all that may describe the original's bytes. User metadata
// often does: clients keep digests there.
func cachingHeaders(stored []catalog.Header) (kept []catalog.Header) {
	for _, header := range stored {
		if isCachingHeader(header.Name) {
			kept = append(kept, header)
		}
	}
	return kept
}
