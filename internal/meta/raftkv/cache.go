package raftkv

import (
	"runtime"
	"sync"

	"github.com/cockroachdb/pebble/v2"
)

const (
	// Pebble counts its memtables against the cache, and splits the cache into
	// four shards for each processor.
	minCacheBytes, cacheBytesPerProcessor = 48 << 20, 8 << 20
	maxCacheBytes                         = 16 << 30
	cacheStepBytes                        = 16 << 20
	// The cache grows by one byte for each stateBytesPerCacheByte of state.
	// Filters and indexes take about a twentieth of the state, and a lookup that
	// finds them evicted must read them whole.
	stateBytesPerCacheByte = 8
)

// A cache is a Pebble block cache that grows and shrinks with the state. Pebble
// cannot resize a cache, so it is created at its maximum size, and the part
// that should not be used yet is reserved.
type cache struct {
	*pebble.Cache
	maxBytes uint64

	mu sync.Mutex
	// reserved has one release function for each cacheStepBytes that is reserved.
	reserved []func()
}

func newCache(maxBytes uint64) *cache {
	c := &cache{Cache: pebble.NewCache(int64(maxBytes)), maxBytes: maxBytes}
	c.fit(0)
	return c
}

func (c *cache) fit(stateBytes uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	wanted := max(minCacheBytes, cacheBytesPerProcessor*uint64(runtime.GOMAXPROCS(0))) + stateBytes/stateBytesPerCacheByte
	steps := int((c.maxBytes - min(wanted, c.maxBytes)) / cacheStepBytes)
	for len(c.reserved) < steps {
		c.reserved = append(c.reserved, c.Reserve(cacheStepBytes))
	}
	for _, release := range c.reserved[steps:] {
		release()
	}
	c.reserved = c.reserved[:steps]
}

func (db database) fitCache() { db.cache.fit(db.Metrics().DiskSpaceUsage()) }
