package writeonce

import (
	"context"

	"github.com/flatstore/flatstore/internal/cache"
	"github.com/flatstore/flatstore/internal/wire"
)

// A spanKey names bytes in the cache. Those of a write-once blob never change, and
// its GUID is never used again, so nothing in there can be stale. Whether a caller
// may have them is decided before it learns the GUID.
type spanKey struct {
	id             wire.TractID
	offset, length int32
}

// pageOf returns the start of the span that has an offset, when a tract is read whole.
func pageOf(offset int) int { return offset - offset%fetchBytes }

// A fetch gets a Reader one span, from the cache or else from the disks. It has
// length bytes reserved in the budget for reads, whichever it is: an entry that is
// evicted stays in memory for as long as its slowest reader.
type fetch struct {
	client *Client
	span
	// Of the span's length, the reader wants the bytes between from and to.
	length, from, to int
	uncached         bool
	// done is nil unless it runs in the background.
	done chan struct{}

	// data is what is wanted and has not been consumed, in entry or else in the span's buffer.
	data  []byte
	entry *cache.Entry
	err   error
}

func (f *fetch) key() spanKey { return spanKey{f.id(), int32(f.offset), int32(f.length)} }

// peek finishes the fetch if the cache has just its span.
func (f *fetch) peek() {
	if f.uncached {
		return
	}
	if f.entry = f.client.cache.Peek(f.key()); f.entry != nil {
		f.data = f.entry.Bytes()[f.from:f.to]
	}
}

func (f *fetch) run(ctx context.Context) {
	if f.entry != nil || f.copyFromPage() {
		return
	}
	load := func() ([]byte, error) {
		s := f.span
		s.buf = f.client.pool.Get(f.length)
		buf, err := f.client.readSpan(ctx, s)
		if err != nil {
			f.client.pool.Put(buf)
			return nil, err
		}
		return buf, nil
	}
	if f.uncached {
		if f.buf, f.err = load(); f.err == nil {
			f.data = f.buf[f.from:f.to]
		}
	} else if f.entry, f.err = f.client.cache.Get(ctx, f.key(), load); f.err == nil {
		f.data = f.entry.Bytes()[f.from:f.to]
	}
}

// copyFromPage serves a range of what has been read whole. It copies, so as not to
// hold more than is reserved.
func (f *fetch) copyFromPage() bool {
	start := pageOf(f.offset)
	whole := spanKey{f.id(), int32(start), int32(min(fetchBytes, f.shape.length(f.tract)-start))}
	if f.uncached || whole == f.key() {
		return false
	}
	page := f.client.cache.Peek(whole)
	if page == nil {
		return false
	}
	defer page.Release()
	f.buf = f.client.pool.Get(f.to - f.from)
	copy(f.buf, page.Bytes()[f.offset-start+f.from:])
	f.data = f.buf
	return true
}

func (f *fetch) wait() {
	if f.done != nil {
		<-f.done
	}
}

func (f *fetch) release() {
	if f.entry != nil {
		f.entry.Release()
	}
	if f.buf != nil {
		f.client.pool.Put(f.buf)
	}
	f.client.reading.Release(f.length)
}
