package objects

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/flatstore/flatstore/internal/base/seal"
	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/places"
)

// extentOf returns what must be read from the disks for a span of a blob.
func extentOf(blob catalog.Blob, span Span) writeonce.Extent {
	extent := writeonce.Extent{Blob: places.Blob(blob.Place()), Offset: span.Offset, Length: span.Length}
	if blob.Warm != nil {
		extent.Offset, extent.Length = seal.Cover(blob.Size, span.Offset, span.Length)
		extent.Offset += blob.Warm.Offset
		extent.Redundancy = places.Redundancy(blob.Warm.Redundancy.Places())
	}
	return extent
}

// newSource streams a span of each blob, one after another.
func (s *Store) newSource(ctx context.Context, blobs []catalog.Blob, spans []Span) source {
	extents := make([]writeonce.Extent, len(blobs))
	for i, blob := range blobs {
		extents[i] = extentOf(blob, spans[i])
	}
	reader := s.blobs.NewReader(ctx, extents...)
	if !slices.ContainsFunc(blobs, func(blob catalog.Blob) bool { return blob.Warm != nil }) {
		return reader
	}
	runs := make([]run, len(blobs))
	for i, blob := range blobs {
		runs[i] = (run{size: blob.Size, span: spans[i]})
		if blob.Warm != nil {
			runs[i].key = (*seal.Key)(&blob.Warm.Key)
		}
	}
	return s.newUnsealer(reader, runs)
}

// A run is a span of a blob or a part, which is sealed unless key is nil.
type run struct {
	key *seal.Key
	// size is that of all its plain text.
	size int64
	span Span
}

// stored returns the sealed bytes that hold the span.
func (r run) stored() (span Span) {
	span.Offset, span.Length = seal.Cover(r.size, r.span.Offset, r.span.Length)
	return span
}

func (s *Store) frameBuffer() *seal.Buffer {
	if buf, ok := s.frames.Get().(*seal.Buffer); ok {
		return buf
	}
	return new(seal.Buffer)
}

func (s *Store) newUnsealer(stored source, runs []run) source {
	return &unsealer{store: s, stored: stored, runs: runs, buf: s.frameBuffer()}
}

// An unsealer takes off one layer of encryption. The blobs of one object may be
// in both tiers, so some runs may not have it.
type unsealer struct {
	store  *Store
	stored source
	// runs are what is left. The first has opener, if it is sealed and begun.
	runs   []run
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
		written, u.plain = written+int64(n), u.plain[n:]
		if err != nil {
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
	return closeSource(u.stored)
}

// advance reports whether there is plain text to consume.
func (u *unsealer) advance() bool {
	for len(u.plain) == 0 && len(u.runs) > 0 && u.err == nil {
		u.plain, u.err = u.next(&u.runs[0])
		if len(u.plain) == 0 {
			u.runs, u.opener = u.runs[1:], nil
		}
	}
	return len(u.plain) > 0
}

// next returns the run's next bytes, or none at the end of its span.
func (u *unsealer) next(r *run) (plain []byte, err error) {
	span := &r.span
	if r.key == nil {
		plain = u.buf[:min(span.Length, seal.FrameBytes)]
		if _, err := io.ReadFull(u.stored, plain); err != nil {
			return nil, err
		}
		span.Length -= int64(len(plain))
		return plain, nil
	}
	if u.opener == nil {
		if u.opener, err = seal.NewOpener(*r.key, r.size, span.Offset, span.Length); err != nil {
			return nil, err
		}
	}
	plain, err = u.opener.Next(u.stored, u.buf)
	if errors.Is(err, seal.ErrForged) {
		err = fmt.Errorf("%w: %w", ErrLost, err)
	}
	return plain, err
}
