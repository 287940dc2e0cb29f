// Package memo keeps values that were costly to make and can never be stale.
package memo

import "sync"

// overheadBytes is charged for every entry, so that small ones are bounded too.
const overheadBytes = 512

// A Memo is a map of bounded weight, safe for concurrent use. When it is full, it
// forgets entries at random.
type Memo[Key comparable, Value any] struct {
	mu                    sync.RWMutex
	entries               map[Key]entry[Value]
	limitBytes, freeBytes int
}

type entry[Value any] struct {
	value Value
	bytes int
}

// New returns an empty memo.
func New[Key comparable, Value any](limitBytes int) *Memo[Key, Value] {
	return &Memo[Key, Value]{entries: map[Key]entry[Value]{}, limitBytes: limitBytes, freeBytes: limitBytes}
}

// Get returns a value, if it is still there.
func (m *Memo[Key, Value]) Get(key Key) (Value, bool) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	found, ok := m.entries[key]
	return found.value, ok
}

// Put keeps a value that weighs so many bytes, unless it could never fit.
func (m *Memo[Key, Value]) Put(key Key, value Value, bytes int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	bytes += overheadBytes
	if bytes > m.limitBytes {
		return
	}
	m.freeBytes += m.entries[key].bytes - bytes
	m.entries[key] = entry[Value]{value, bytes}
	for other, victim := range m.entries {
		if m.freeBytes >= 0 {
			return
		}
		delete(m.entries, other)
		m.freeBytes += victim.bytes
	}
}
