package fds

import (
	"context"
	"io"
	"sync"
)

// A Writer appends a stream to a blob, a tract at a time, with up to the simultaneous
// limit in flight. Its pieces are in order, and contiguous unless something else
// extends the blob meanwhile. It is for one goroutine at a time, and must be closed.
type Writer struct {
	blob *Blob
	// The cause of ctx is the first failure.
	ctx  context.Context
	fail context.CancelCauseFunc

	// buf is being filled. It is sized to end at a tract boundary, assuming that
	// the blob's size is still end.
	buf    []byte
	filled int
	end    int64

	turns    chan struct{}
	inFlight sync.WaitGroup
	closed   bool
	outcome  error
}

// NewWriter returns a writer that appends to the blob.
func (b *Blob) NewWriter(ctx context.Context) *Writer {
	w := &Writer{blob: b, end: -1, turns: make(chan struct{}, b.client.limit)}
	w.ctx, w.fail = b.stream(ctx)
	return w
}

// room returns the unfilled part of the buffer, which is not empty.
func (w *Writer) room() ([]byte, error) {
	if w.closed {
		return nil, ErrClosed
	}
	if w.end < 0 && w.ctx.Err() == nil {
		var err error
		if w.end, err = w.blob.blob.Size(w.ctx); err != nil {
			w.fail(err)
		}
	}
	if err := context.Cause(w.ctx); err != nil {
		return nil, err
	}
	if w.buf == nil {
		w.buf = w.blob.client.pool.Get(int(TractBytes - w.end%TractBytes))
	}
	return w.buf[w.filled:], nil
}

func (w *Writer) advance(n int) {
	w.filled += n
	if w.filled == len(w.buf) {
		w.send()
	}
}

// send extends the blob for the buffer, and then writes the buffer in the
// background. Extending first keeps the pieces in order.
func (w *Writer) send() {
	data := w.buf[:w.filled]
	w.buf, w.filled = nil, 0
	w.turns <- struct{}{}
	offset, err := w.blob.blob.Extend(w.ctx, int64(len(data)))
	w.end = offset + int64(len(data))
	if err != nil {
		w.fail(err)
	}
	w.inFlight.Go(func() {
		if err == nil {
			if err := w.blob.blob.WriteAppended(w.ctx, offset, data); err != nil {
				w.fail(err)
			}
		}
		w.blob.client.pool.Put(data)
		<-w.turns
	})
}

// Write implements io.Writer. The failure of a tract shows in a later call, or in Close.
func (w *Writer) Write(data []byte) (total int, err error) {
	for {
		room, err := w.room()
		if err != nil {
			return total, err
		}
		n := copy(room, data[total:])
		w.advance(n)
		total += n
		if total == len(data) {
			return total, nil
		}
	}
}

// ReadFrom implements io.ReaderFrom, without the copy that Write makes.
func (w *Writer) ReadFrom(r io.Reader) (total int64, err error) {
	for {
		room, err := w.room()
		if err != nil {
			return total, err
		}
		n, err := r.Read(room)
		w.advance(n)
		total += int64(n)
		if err == io.EOF { //nolint:errorlint // An error that wraps io.EOF is not the end.
			return total, nil
		} else if err != nil {
			return total, err
		}
	}
}

// Close writes what is left. If it returns nil, the whole stream is durable. To
// give a stream up, cancel the writer's context first.
func (w *Writer) Close() error {
	if w.closed {
		return w.outcome
	}
	if w.filled > 0 {
		w.send()
	} else if w.buf != nil {
		w.blob.client.pool.Put(w.buf)
	}
	w.inFlight.Wait()
	w.buf, w.closed, w.outcome = nil, true, context.Cause(w.ctx)
	w.fail(ErrClosed)
	return w.outcome
}
