package writeonce

import (
	"context"

	"github.com/flatstore/flatstore/internal/base/cache"
	"github.com/flatstore/flatstore/internal/cluster/model"
)

// A spanKey names bytes in the cache. Those of a write-once blob never change, and
// its GUID is never used again, so nothing in there can be stale. Whether a caller
// may have them is decided before it learns the GUID.
type spanKey struct {
	id             model.TractID
	offset, length int32
}

// pageOf returns the start of the span that has an offset, when a tract is read whole.
func pageOf(offset int) int { return offset - offset%fetchBytes }

// A cacheUse is how a Reader uses the cache.
type cacheUse uint8

const (
	// keeping leaves what it reads there.
	keeping cacheUse = iota
	// sharing takes what is there, and shares loads. It is for a stream, which would displace much for a doubtful gain.
	sharing
	bypassing
)

// streamShare is the divisor of the cache's size that gives the length of a stream.
const streamShare = 16

// A fetch gets a Reader one span, from the cache or else from the disks. It has
// length bytes reserved in the budget for reads, whichever it is: an entry that is
// evicted stays in memory for as long as its slowest reader.
type fetch struct {
	client *Client
	span
	// Of the span's length, the reader wants the bytes between from and to.
	length, from, to int
	use              cacheUse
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
	if f.use == bypassing {
		return
	}
	f.entry = f.client.cache.Peek(f.key())
	if f.entry != nil {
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
	switch f.use {
	case keeping:
		f.entry, f.err = f.client.cache.Get(ctx, f.key(), load)
	case sharing:
		f.entry, f.err = f.client.cache.Share(ctx, f.key(), load)
	case bypassing:
		f.buf, f.err = load()
	}
	if f.entry != nil {
		f.data = f.entry.Bytes()[f.from:f.to]
	} else if f.err == nil {
		f.data = f.buf[f.from:f.to]
	}
}

// copyFromPage serves a range of what has been read whole. It copies, so as not to
// hold more than is reserved.
func (f *fetch) copyFromPage() bool {
	start := pageOf(f.offset)
	whole := spanKey{f.id(), int32(start), int32(min(fetchBytes, f.shape.length(f.tract)-start))}
	if f.use == bypassing || whole == f.key() {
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

// keep caches a blob that has just been written, if it is small. What is new is the most
// likely to be read, and for so few bytes a copy costs far less than a read of a disk.
func (c *Client) keep(tract *model.Tract) {
	if tract.Length <= model.ChunkBytes && c.options.CacheBytes > 0 {
		data := c.pool.Get(tract.Length)
		copy(data, tract.Data[0])
		c.cache.Put(spanKey{id: tract.ID, length: int32(tract.Length)}, data)
	}
}
