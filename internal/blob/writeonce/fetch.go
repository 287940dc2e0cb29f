package writeonce

import (
	"context"

	"github.com/flatstore/flatstore/internal/base/cache"
	"github.com/flatstore/flatstore/internal/cluster/model"
)

// A spanKey is a cache key. A write-once blob never changes and its GUID is
// never reused, so an entry cannot be stale. The cache needs no access check: a
// caller learns the GUID only after it has been authorised.
type spanKey struct {
	id             model.TractID
	offset, length int32
}

// pageOf rounds an offset down to a multiple of fetchBytes. A tract that is
// read whole is cached in such pages.
func pageOf(offset int) int { return offset - offset%fetchBytes }

// A cacheUse is how a Reader uses the cache.
type cacheUse uint8

const (
	// cacheFill adds what it reads to the cache.
	cacheFill cacheUse = iota
	// cacheShare uses cached entries and joins loads in flight, but adds nothing. It
	// is for a long read, which would evict much and is unlikely to be repeated.
	cacheShare
	cacheBypass
)

// A read of more than 1/streamShare of the cache's size is not added to it.
const streamShare = 16

// A fetch gets one span for a Reader, from the cache or else from the disks.
// Either way it reserves length bytes of the read budget, because an evicted
// entry stays in memory until its slowest reader is done.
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

// peek completes the fetch if the cache has exactly its span.
func (f *fetch) peek() {
	if f.use == cacheBypass {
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
	case cacheFill:
		f.entry, f.err = f.client.cache.Get(ctx, f.key(), load)
	case cacheShare:
		f.entry, f.err = f.client.cache.Share(ctx, f.key(), load)
	case cacheBypass:
		f.buf, f.err = load()
	}
	if f.entry != nil {
		f.data = f.entry.Bytes()[f.from:f.to]
	} else if f.err == nil {
		f.data = f.buf[f.from:f.to]
	}
}

// copyFromPage serves the span from a cached page that contains it. It copies
// the bytes, since holding the page would take more memory than was reserved.
func (f *fetch) copyFromPage() bool {
	start := pageOf(f.offset)
	whole := spanKey{f.id(), int32(start), int32(min(fetchBytes, f.shape.length(f.tract)-start))}
	if f.use == cacheBypass || whole == f.key() {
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

// cacheIfSmall caches a small blob that has just been written. New data is the most
// likely to be read, and copying so few bytes costs far less than a disk read.
func (c *Client) cacheIfSmall(tract *model.Tract) {
	if tract.Length <= model.ChunkBytes && c.options.CacheBytes > 0 {
		data := c.pool.Get(tract.Length)
		copy(data, tract.Data[0])
		c.cache.Put(spanKey{id: tract.ID, length: int32(tract.Length)}, data)
	}
}
