package objects

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"time"

	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// A Span is a range of an object's bytes.
type Span struct{ Offset, Length int64 }

// A Reader streams a span of one version of an object. It reads to its end
// whatever is overwritten or deleted meanwhile, and must be closed. Damage that
// cannot be read around is an error of Read or WriteTo, perhaps of the first.
type Reader struct {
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
	return closeSource(r.source)
}

func closeSource(s source) error {
	if closer, ok := s.(io.Closer); ok {
		return closer.Close()
	}
	return nil
}

// Open starts to read a span of an object that was looked up. If that has been
// deleted meanwhile, the error is catalog.ErrReplaced. CustomerKey is needed if
// the object's Encryption is of that kind.
//
// It resolves every blob of the span now. A blob that is looked up later, when the
// read reaches it, might be gone.
func (s *Store) Open(ctx context.Context, object *catalog.Object, span Span, customerKey []byte) (*Reader, error) {
	if span.Offset < 0 || span.Length < 0 || span.Length > object.Size-span.Offset {
		return nil, fmt.Errorf("%d bytes at %d of an object of %d: %w", span.Length, span.Offset, object.Size, ErrSize)
	}
	keys, err := s.wrapperFor(object.Encryption, customerKey)
	if err != nil {
		return nil, err
	}
	if err := s.catalog.LoadParts(ctx, object); err != nil {
		return nil, err
	}
	parts, spans := cut(object.Parts, span)
	var runs []run
	for i := 0; keys != nil && i < len(parts); i++ {
		key, err := keys.keyOf(ctx, parts[i])
		if err != nil {
			return nil, err
		}
		runs = append(runs, run{key: key, size: parts[i].Size, span: spans[i]})
		spans[i] = runs[i].stored()
	}
	reader, err := s.openStored(ctx, parts, spans)
	if err == nil && runs != nil {
		reader.source = s.newUnsealer(reader.source, runs)
	}
	return reader, err
}

// openStored reads a span of each part, as it was stored.
func (s *Store) openStored(ctx context.Context, parts []*catalog.Part, spans []Span) (*Reader, error) {
	if len(parts) == 1 && len(parts[0].Inline) > 0 {
		return &Reader{source: bytes.NewReader(parts[0].Inline[spans[0].Offset:][:spans[0].Length])}, nil
	}
	blobs, read, err := s.hold(ctx, convert(parts, func(part *catalog.Part) catalog.BlobID { return part.Blob }))
	if err != nil {
		return nil, err
	}
	return &Reader{source: s.newSource(ctx, blobs, spans), read: read}, nil
}

// hold looks blobs up, and keeps their places, in every site, from being freed until the read is closed.
func (s *Store) hold(ctx context.Context, ids []catalog.BlobID) ([]catalog.Blob, *openRead, error) {
	// The grace period runs from the lookup, so the pin's clock must start before it.
	began := time.Now()
	blobs, err := s.catalog.Blobs(ctx, ids)
	if err != nil {
		return nil, nil, err
	}
	held := make([]catalog.BlobID, 0, len(blobs))
	for _, blob := range blobs {
		held = append(held, blob.Place().ID)
		if blob.Warm != nil {
			for _, place := range blob.Warm.Redundancy.Places() {
				held = append(held, place.ID)
			}
		}
	}
	return blobs, s.reads.open(began, held), nil
}

// cut returns the parts that a span touches, and the range of each.
func cut(all []catalog.Part, span Span) (parts []*catalog.Part, spans []Span) {
	for i := range all {
		if length := min(span.Length, all[i].Size-span.Offset); length > 0 {
			parts, spans = append(parts, &all[i]), append(spans, Span{Offset: span.Offset, Length: length})
			span.Length -= length
		}
		span.Offset = max(0, span.Offset-all[i].Size)
	}
	return parts, spans
}
