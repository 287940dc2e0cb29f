package raftkv

import (
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// An arena holds the keys and values of many entries in one allocation.
type arena []byte

// entry copies a key and its value. Appending to either copy leaves its neighbours alone.
func (a *arena) entry(key, value []byte, revision uint64) kv.Entry {
	a.reserve(len(key)+len(value), 1)
	entry := kv.Entry{Key: a.clone(key), Revision: kv.Revision(revision)}
	if entry.Exists() {
		entry.Value = a.clone(value)
	}
	return entry
}

// reserve makes room for one entry. If it must allocate, it allocates for the
// expected number of entries of that size.
func (a *arena) reserve(entryBytes, expected int) {
	if cap(*a)-len(*a) < entryBytes {
		*a = make(arena, 0, max(entryBytes, min(entryBytes*expected, maxArenaBytes)))
	}
}

func (a *arena) clone(data []byte) []byte {
	start := len(*a)
	*a = append(*a, data...)
	return slices.Clip((*a)[start:])
}

const (
	maxArenaBytes = 256 << 10
	// Most pages are either nearly empty or full, so capacity grows in big steps.
	firstPageEntries = 4
	pageGrowth       = 16
)

// A pageBuilder collects the entries of a page.
type pageBuilder struct {
	limit     int
	entries   []kv.Entry
	arena     arena
	sizeBytes int
}

// add reports whether the page had room for the entry.
func (b *pageBuilder) add(key, value []byte, revision uint64) bool {
	count, entryBytes := len(b.entries), len(key)+len(value)
	if count == b.limit || count > 0 && b.sizeBytes+entryBytes > kv.MaxRangeBytes {
		return false
	}
	if count == cap(b.entries) {
		room := max(firstPageEntries, min(count*pageGrowth, count+1024), 2*count)
		b.entries = append(make([]kv.Entry, 0, min(room, b.limit)), b.entries...)
	}
	b.arena.reserve(entryBytes, cap(b.entries)-count)
	b.entries = append(b.entries, b.arena.entry(key, value, revision))
	b.sizeBytes += entryBytes
	return true
}
