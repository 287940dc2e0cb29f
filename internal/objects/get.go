package objects

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/flatstore/flatstore/internal/catalog"
)

// maxLookups bounds the attempts to open an object that keeps being overwritten.
const maxLookups = 32

// A Span is a range of an object's bytes.
type Span struct{ Offset, Length int64 }

// A Chooser decides what to read of an object, which has its Parts. It may be
// called more than once, and its error is returned as it is.
type Chooser func(*catalog.Object) (Span, error)

// Whole is the Chooser of all of an object.
func Whole(object *catalog.Object) (Span, error) { return Span{Length: object.Size}, nil }

// A Reader streams a span of one version of an object. It reads to its end
// whatever is overwritten or deleted meanwhile, and must be closed. Damage that
// cannot be read around is an error of Read or WriteTo, perhaps of the first.
type Reader struct {
	Object *catalog.Object
	Span   Span
	source

	read *openRead
}

type source interface {
	io.Reader
	io.WriterTo
}

// Close releases the reader's buffers and its hold on the blobs.
func (r *Reader) Close() error {
	if r.read != nil {
		defer r.read.close()
	}
	if closer, ok := r.source.(io.Closer); ok {
		return closer.Close()
	}
	return nil
}

// Get opens the current version of a key.
func (s *Store) Get(ctx context.Context, bucket *catalog.Bucket, key string, choose Chooser) (*Reader, error) {
	return lookUp(ctx, s, bucket, key, func(object *catalog.Object) (*Reader, error) {
		span, err := choose(object)
		if err != nil {
			return nil, err
		}
		return s.open(ctx, object, span)
	})
}

// WithObject calls use on the current version of a key, with its Parts, and
// again on the next version if use returns catalog.ErrReplaced. A copy that
// shares its source's blobs is a catalog.PutObject within use.
func (s *Store) WithObject(ctx context.Context, bucket *catalog.Bucket, key string, use func(*catalog.Object) error) error {
	_, err := lookUp(ctx, s, bucket, key, func(object *catalog.Object) (struct{}, error) {
		return struct{}{}, use(object)
	})
	return err
}

func lookUp[Result any](
	ctx context.Context, s *Store, bucket *catalog.Bucket, key string, use func(*catalog.Object) (Result, error),
) (result Result, err error) {
	for range maxLookups {
		object, err := s.catalog.Object(ctx, bucket, key)
		if err == nil {
			err = s.catalog.LoadParts(ctx, object)
		}
		if err == nil {
			result, err = use(object)
		}
		if !errors.Is(err, catalog.ErrReplaced) {
			return result, err
		}
	}
	return result, fmt.Errorf("%w: %w", catalog.ErrContended, catalog.ErrReplaced)
}

// open resolves every blob of the span now. A blob that is looked up later, when
// the read reaches it, might be gone.
func (s *Store) open(ctx context.Context, object *catalog.Object, span Span) (*Reader, error) {
	if span.Offset < 0 || span.Length < 0 || span.Length > object.Size-span.Offset {
		return nil, fmt.Errorf("%d bytes at %d of an object of %d: %w", span.Length, span.Offset, object.Size, ErrSize)
	}
	reader := &Reader{Object: object, Span: span}
	if inline := object.Parts[0].Inline; len(inline) > 0 {
		reader.source = bytes.NewReader(inline[span.Offset:][:span.Length])
		return reader, nil
	}
	ids, spans := cut(object.Parts, span)
	blobs, read, err := s.hold(ctx, ids)
	if err != nil {
		return nil, err
	}
	reader.source, reader.read = s.newSource(ctx, blobs, spans), read
	return reader, nil
}

// hold looks blobs up, and keeps their places from being freed until the read is closed.
func (s *Store) hold(ctx context.Context, ids []catalog.BlobID) ([]catalog.Blob, *openRead, error) {
	// The grace period runs from the lookup, so the pin's clock must start before it.
	began := time.Now()
	blobs, err := s.catalog.Blobs(ctx, ids)
	if err != nil {
		return nil, nil, err
	}
	return blobs, s.reads.open(began, convert(blobs, func(blob catalog.Blob) catalog.BlobID { return blob.Place().ID })), nil
}

// cut returns the blobs that a span touches, and the range of each.
func cut(parts []catalog.Part, span Span) (ids []catalog.BlobID, spans []Span) {
	for _, part := range parts {
		if length := min(span.Length, part.Size-span.Offset); length > 0 {
			ids, spans = append(ids, part.Blob), append(spans, Span{Offset: span.Offset, Length: length})
			span.Length -= length
		}
		span.Offset = max(0, span.Offset-part.Size)
	}
	return ids, spans
}
