// Package cache keeps bytes that never change, within a bound on their size.
//
// It is not a cache from a library because its entries count their users, so that an
// evicted entry's buffer can go back to a pool once the last reader has finished. A
// general cache leaves its values to the garbage collector, and cannot do that.
//
// It evicts by S3-FIFO (Yang et al., SOSP 2023). A new entry is on probation, in a
// small queue. It reaches the main queue only if it is wanted again, before it is
// evicted or soon after. So a scan passes through without displacing what is popular.
package cache

import (
	"context"
	"sync"
	"sync/atomic"
)

// A Cache is safe for concurrent use.
type Cache[Key comparable] struct {
	free func([]byte)

	mu      sync.Mutex
	entries map[Key]*Entry
	loading map[Key]*load
	policy  policy[Key]
	stats   Stats
}

// Stats count what a cache has done.
type Stats struct {
	// Hits include the callers that shared another's load.
	Hits, Misses int64
	Bytes        int64
}

// New returns a cache of at most limitBytes. With a limit of 0 it only merges loads.
// Free, if not nil, is given the bytes of each entry once nothing uses them.
func New[Key comparable](limitBytes int64, free func([]byte)) *Cache[Key] {
	return &Cache[Key]{
		free: free, entries: map[Key]*Entry{}, loading: map[Key]*load{},
		policy: policy[Key]{limit: limitBytes, ghosts: map[Key]struct{}{}},
	}
}

// An Entry is bytes that stay as they are until it is released, even if it is evicted meanwhile.
type Entry struct {
	data  []byte
	free  func([]byte)
	users atomic.Int32
	// credit is how many more turns of its queue it has earned.
	credit uint8
}

// Bytes must not be changed.
func (e *Entry) Bytes() []byte { return e.data }

// Release must be called once for each time that the entry was returned.
func (e *Entry) Release() {
	if e.users.Add(-1) == 0 && e.free != nil {
		e.free(e.data)
	}
}

// A load is a miss that is being filled.
type load struct {
	done    chan struct{}
	waiters int32
	keep    bool
	// entry is nil if it failed. Otherwise it counts each waiter as a user.
	entry *Entry
	// err is the load's failure. It is nil if the load failed only because its caller's context ended.
	err error
}

// Peek returns a key's entry, or nil.
func (c *Cache[Key]) Peek(key Key) *Entry {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.use(key)
}

// Put adds bytes that have just been made, and takes them over.
func (c *Cache[Key]) Put(key Key, data []byte) {
	entry := &Entry{data: data, free: c.free}
	entry.users.Store(1)
	defer entry.Release()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.entries[key] == nil && c.loading[key] == nil {
		c.policy.admit(c.entries, key, entry)
	}
}

func (c *Cache[Key]) use(key Key) *Entry {
	entry := c.entries[key]
	if entry != nil {
		entry.users.Add(1)
		entry.credit = min(entry.credit+1, maxCredit)
		c.stats.Hits++
	}
	return entry
}

// Get returns a key's entry, and calls fill if there is none. Callers that miss together share one call
// of fill, and its error. But if the caller that runs fill is cancelled, the next caller runs it again.
func (c *Cache[Key]) Get(ctx context.Context, key Key, fill func() ([]byte, error)) (*Entry, error) {
	return c.get(ctx, key, true, fill)
}

// Share is Get, except that the bytes are not kept in the cache afterwards.
func (c *Cache[Key]) Share(ctx context.Context, key Key, fill func() ([]byte, error)) (*Entry, error) {
	return c.get(ctx, key, false, fill)
}

func (c *Cache[Key]) get(ctx context.Context, key Key, keep bool, fill func() ([]byte, error)) (*Entry, error) {
	for {
		c.mu.Lock()
		if entry := c.use(key); entry != nil {
			c.mu.Unlock()
			return entry, nil
		}
		l := c.loading[key]
		if l == nil {
			l = &load{keep: keep}
			c.loading[key] = l
			c.stats.Misses++
			c.mu.Unlock()
			return c.lead(ctx, key, l, fill)
		}
		l.waiters++
		if l.done == nil {
			l.done = make(chan struct{})
		}
		c.mu.Unlock()
		if entry, err := c.follow(ctx, l); entry != nil || err != nil {
			return entry, err
		}
	}
}

func (c *Cache[Key]) lead(ctx context.Context, key Key, l *load, fill func() ([]byte, error)) (entry *Entry, err error) {
	// Deferred, so that a fill which panics does not strand those who wait for it.
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.loading, key)
		l.entry = entry
		if entry != nil {
			entry.users.Store(1 + l.waiters)
			c.stats.Hits += int64(l.waiters)
			if l.keep {
				c.policy.admit(c.entries, key, entry)
			}
		}
		if ctx.Err() == nil {
			l.err = err
		}
		if l.done != nil {
			close(l.done)
		}
	}()
	data, err := fill()
	if err != nil {
		return nil, err
	}
	return &Entry{data: data, free: c.free}, nil
}

// follow waits for another caller's load. It returns neither an entry nor an error if that caller gave up.
func (c *Cache[Key]) follow(ctx context.Context, l *load) (*Entry, error) {
	select {
	case <-l.done:
		return l.entry, l.err
	case <-ctx.Done():
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	l.waiters--
	if l.entry != nil {
		return l.entry, nil
	}
	return nil, context.Cause(ctx)
}

// Stats returns the counts so far.
func (c *Cache[Key]) Stats() Stats {
	c.mu.Lock()
	defer c.mu.Unlock()
	stats := c.stats
	stats.Bytes = c.policy.probation.bytes + c.policy.main.bytes
	return stats
}

// Clear evicts every entry.
func (c *Cache[Key]) Clear() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, entry := range c.entries {
		entry.Release()
	}
	clear(c.entries)
	c.policy = policy[Key]{limit: c.policy.limit, ghosts: map[Key]struct{}{}}
}
