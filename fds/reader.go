package fds

import (
	"context"
	"errors"
	"fmt"
	"io"
)

// A Reader streams a range of a blob. It reads ahead by up to the simultaneous
// limit, in tracts. It is for one goroutine at a time, and must be closed.
type Reader struct {
	blob *Blob
	ctx  context.Context
	stop context.CancelCauseFunc

	// next and end bound what has not been asked for yet.
	next, end int64
	ahead     []*piece
	// window is the read-ahead, in tracts. It doubles as the caller reads on, so
	// a caller that stops early wastes little.
	window int
	err    error
}

// A piece is the part of the range that lies in one tract.
type piece struct {
	buf, unread []byte
	err         error
	done        chan struct{}
}

// NewReader returns a reader of length bytes from offset or, if length is negative,
// of all up to the present end. If the range is not within the blob, reading
// gives ErrOutOfRange.
func (b *Blob) NewReader(ctx context.Context, offset, length int64) *Reader {
	r := &Reader{blob: b, next: offset, window: min(2, b.client.limit)}
	r.ctx, r.stop = b.stream(ctx)
	if length < 0 {
		r.end, r.err = b.blob.Size(r.ctx)
	} else {
		r.end, r.err = b.blob.SizeUpTo(r.ctx, offset+length)
	}
	if r.err == nil && (offset < 0 || r.end < offset || r.end-offset < length) {
		r.err = fmt.Errorf("%d bytes at %d of blob %s: %w", max(length, 0), offset, b.GUID(), ErrOutOfRange)
	}
	return r
}

func (r *Reader) readAhead() {
	for len(r.ahead) < r.window && r.next < r.end {
		offset := r.next
		r.next = min(r.end, (offset/TractBytes+1)*TractBytes)
		buf := r.blob.client.pool.Get(int(r.next - offset))
		p := &piece{buf: buf, unread: buf, done: make(chan struct{})}
		r.ahead = append(r.ahead, p)
		go func() {
			defer close(p.done)
			_, p.err = r.blob.blob.ReadAt(r.ctx, buf, offset)
		}()
	}
}

// head returns a piece that has unread bytes.
func (r *Reader) head() (*piece, error) {
	for r.err == nil {
		r.readAhead()
		if len(r.ahead) == 0 {
			return nil, io.EOF
		}
		p := r.ahead[0]
		<-p.done
		r.err = p.err
		if r.err == nil && len(p.unread) > 0 {
			return p, nil
		}
		r.blob.client.pool.Put(p.buf)
		r.ahead, r.window = r.ahead[1:], min(2*r.window, r.blob.client.limit)
	}
	return nil, r.err
}

// Read implements io.Reader.
func (r *Reader) Read(buf []byte) (int, error) {
	p, err := r.head()
	if err != nil {
		return 0, err
	}
	n := copy(buf, p.unread)
	p.unread = p.unread[n:]
	return n, nil
}

// WriteTo implements io.WriterTo, without the copy that Read makes.
func (r *Reader) WriteTo(w io.Writer) (total int64, err error) {
	for {
		p, err := r.head()
		if errors.Is(err, io.EOF) && r.err == nil {
			return total, nil
		} else if err != nil {
			return total, err
		}
		n, err := w.Write(p.unread)
		p.unread, total = p.unread[n:], total+int64(n)
		if err == nil && len(p.unread) > 0 {
			err = io.ErrShortWrite
		}
		if err != nil {
			return total, err
		}
	}
}

// Close stops the reading ahead, and frees its memory.
func (r *Reader) Close() error {
	r.stop(ErrClosed)
	for _, p := range r.ahead {
		<-p.done
		r.blob.client.pool.Put(p.buf)
	}
	r.ahead, r.err = nil, ErrClosed
	return nil
}
