package fds

import (
	"context"
	"io"

	"github.com/flatstore/flatstore/internal/blob/mutable"
)

// A Blob is an open mutable blob. It is safe for concurrent use, and must be
// closed. Bytes within its size that were never written read as zeros. No call
// keeps a buffer after it returns.
type Blob struct {
	client *Client
	blob   *mutable.Blob
	// open ends when the blob or its client is closed.
	open  context.Context
	close context.CancelFunc
}

// GUID returns the blob's name.
func (b *Blob) GUID() GUID { return b.blob.GUID }

// Replicas returns the number of copies of its data.
func (b *Blob) Replicas() int {
	if table := b.client.cluster.Layout().Table(b.blob.Table); table != nil {
		return table.Width
	}
	return 0
}

// Close ends the calls under way with ErrClosed. It has nothing to flush, so close any Writer first.
func (b *Blob) Close() error {
	b.close()
	return nil
}

// Size returns the blob's length in bytes, including every Extend that has
// returned.
func (b *Blob) Size(ctx context.Context) (int64, error) { return within(ctx, b.open, b.blob.Size) }

// Extend adds to the blob's size, atomically, and returns the offset of the new
// range. No other caller is given any of it. It takes no space until it is written.
func (b *Blob) Extend(ctx context.Context, bytes int64) (offset int64, err error) {
	return within(ctx, b.open, func(ctx context.Context) (int64, error) { return b.blob.Extend(ctx, bytes) })
}

// ReadTract reads from the start of a tract until buf is full, or the tract or
// the blob ends. A tract that begins at or past the blob's end is ErrOutOfRange.
func (b *Blob) ReadTract(ctx context.Context, tract int64, buf []byte) (n int, err error) {
	return within(ctx, b.open, func(ctx context.Context) (int, error) {
		offset, err := b.blob.TractOffset(ctx, tract, 0)
		if err != nil {
			return 0, err
		}
		return b.blob.ReadAt(ctx, buf[:min(len(buf), TractBytes)], offset)
	})
}

// WriteTract replaces a whole tract. Any part of the tract beyond data then
// reads as zeros. The data must lie within the blob's size. After an error the
// write may still take effect.
func (b *Blob) WriteTract(ctx context.Context, tract int64, data []byte) error {
	_, err := within(ctx, b.open, func(ctx context.Context) (struct{}, error) {
		return struct{}{}, b.blob.WriteTract(ctx, tract, data)
	})
	return err
}

// Append adds a record at the blob's end, contiguously, exactly once and with
// no padding, and returns its offset. After an error the blob may have grown by
// a range that has zeros in place of some or all of the record.
//
// Appending to a partly filled tract rewrites that tract. Concurrent appends
// through one Client share one rewrite.
func (b *Blob) Append(ctx context.Context, record []byte) (offset int64, err error) {
	return within(ctx, b.open, func(ctx context.Context) (int64, error) {
		offset, err := b.blob.Extend(ctx, int64(len(record)))
		if err != nil {
			return 0, err
		}
		return offset, b.blob.WriteAppended(ctx, offset, record)
	})
}

// ReaderAt returns a view of the blob whose reads use ctx. A read that spans
// several tracts fetches them in parallel.
func (b *Blob) ReaderAt(ctx context.Context) io.ReaderAt { return readerAt{ctx, b} }

type readerAt struct {
	ctx  context.Context
	blob *Blob
}

func (r readerAt) ReadAt(buf []byte, offset int64) (int, error) {
	n, err := within(r.ctx, r.blob.open, func(ctx context.Context) (int, error) { return r.blob.blob.ReadAt(ctx, buf, offset) })
	if err == nil && n < len(buf) {
		err = io.EOF
	}
	return n, err
}

// stream returns the context of a Reader or Writer, and the way to end it.
func (b *Blob) stream(ctx context.Context) (context.Context, context.CancelCauseFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	if b.open.Err() != nil {
		cancel(ErrClosed)
	}
	stop := context.AfterFunc(b.open, func() { cancel(ErrClosed) })
	return ctx, func(cause error) {
		stop()
		cancel(cause)
	}
}
