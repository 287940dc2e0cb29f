package objects

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/flatstore/flatstore/fds"
	"github.com/flatstore/flatstore/internal/catalog"
	"github.com/flatstore/flatstore/internal/seal"
)

// extentOf returns what must be read from the disks for a span of a blob.
func extentOf(blob catalog.Blob, span Span) fds.Extent {
	extent := fds.Extent{Blob: toFDS(blob.Place()), Offset: span.Offset, Length: span.Length}
	if blob.Warm != nil {
		extent.Offset, extent.Length = seal.Cover(blob.Size, span.Offset, span.Length)
		extent.Offset += blob.Warm.Offset
	}
	return extent
}

// newSource streams a span of each blob, one after another.
func (s *Store) newSource(ctx context.Context, blobs []catalog.Blob, spans []Span) source {
	extents := make([]fds.Extent, len(blobs))
	for i, blob := range blobs {
		extents[i] = extentOf(blob, spans[i])
	}
	stored := s.blobs.NewReader(ctx, extents...)
	if !slices.ContainsFunc(blobs, func(blob catalog.Blob) bool { return blob.Warm != nil }) {
		return stored
	}
	buf, ok := s.frames.Get().(*seal.Buffer)
	if !ok {
		buf = new(seal.Buffer)
	}
	return &unsealer{store: s, stored: stored, blobs: blobs, spans: spans, buf: buf}
}

// An unsealer decrypts the blobs that are warm. Those of one object may be in both tiers.
type unsealer struct {
	store  *Store
	stored *fds.Reader
	// blobs and spans are what is left. The first has opener, if it is warm and begun.
	blobs  []catalog.Blob
	spans  []Span
	opener *seal.Opener

	buf *seal.Buffer
	// plain is what has not been consumed of buf.
	plain []byte
	err   error
}

func (u *unsealer) Read(p []byte) (int, error) {
	if !u.advance() {
		return 0, cmp.Or(u.err, io.EOF)
	}
	n := copy(p, u.plain)
	u.plain = u.plain[n:]
	return n, nil
}

func (u *unsealer) WriteTo(w io.Writer) (written int64, err error) {
	for u.advance() {
		n, err := w.Write(u.plain)
		if written, u.plain = written+int64(n), u.plain[n:]; err != nil {
			return written, err
		}
	}
	return written, u.err
}

func (u *unsealer) Close() error {
	if u.buf != nil {
		u.store.frames.Put(u.buf)
	}
	u.buf, u.plain, u.err = nil, nil, io.ErrClosedPipe
	return u.stored.Close()
}

// advance reports whether there is plain text to consume.
func (u *unsealer) advance() bool {
	for len(u.plain) == 0 && len(u.blobs) > 0 && u.err == nil {
		if u.plain, u.err = u.next(u.blobs[0], &u.spans[0]); len(u.plain) == 0 {
			u.blobs, u.spans, u.opener = u.blobs[1:], u.spans[1:], nil
		}
	}
	return len(u.plain) > 0
}

// next returns the blob's next bytes, or none at the end of its span.
func (u *unsealer) next(blob catalog.Blob, span *Span) (plain []byte, err error) {
	if blob.Warm == nil {
		plain = u.buf[:min(span.Length, seal.FrameBytes)]
		if _, err := io.ReadFull(u.stored, plain); err != nil {
			return nil, err
		}
		span.Length -= int64(len(plain))
		return plain, nil
	}
	if u.opener == nil {
		if u.opener, err = seal.NewOpener(blob.Warm.Key, blob.Size, span.Offset, span.Length); err != nil {
			return nil, err
		}
	}
	if plain, err = u.opener.Next(u.stored, u.buf); errors.Is(err, seal.ErrForged) {
		err = fmt.Errorf("%w: blob %x: %w", ErrLost, blob.ID, err)
	}
	return plain, err
}
