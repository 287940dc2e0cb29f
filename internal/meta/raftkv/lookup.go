package raftkv

import (
	"encoding/binary"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

func (m *machine) read(query kv.Query) (kv.Result, error) {
	if err := m.err(); err != nil {
		return kv.Result{}, err
	}
	if cacheable(query) {
		result, answered, err := m.readCached(query, true)
		if answered {
			return result, err
		}
	}
	m.recordCache.awaitPebble()
	return m.readPebble(query)
}

// readMemory answers a query only if it can do so without disk I/O.
func (m *machine) readMemory(query kv.Query) (result kv.Result, answered bool, err error) {
	if err := m.err(); err != nil || !cacheable(query) {
		return kv.Result{}, err != nil, err
	}
	return m.readCached(query, false)
}

// cacheable reports whether the recordCache may answer a query. It may not
// answer an empty one: callers use that as a barrier before they read Pebble
// directly, so it must wait for Pebble to catch up.
func cacheable(query kv.Query) bool {
	items := len(query.Keys) + len(query.Counters)
	return len(query.Ranges) == 0 && items > 0 && items <= maxCachedQueryKeys
}

// A lookup is a query without ranges. Its items are numbered: first the keys,
// then the counters.
type lookup struct {
	kv.Query
	result kv.Result
}

// key appends the Pebble key of an item.
func (l *lookup) key(buf []byte, item int) []byte {
	if item < len(l.Keys) {
		return append(append(buf, keySpace), l.Keys[item]...)
	}
	return append(append(buf, counterSpace), l.Counters[item-len(l.Keys)]...)
}

// answer copies an item's record into the result. An empty record means that
// the item is absent.
func (l *lookup) answer(item int, record []byte) {
	var number uint64
	if len(record) > 0 {
		number, record = binary.BigEndian.Uint64(record), record[numberBytes:]
	}
	if item >= len(l.Keys) {
		l.result.Counters[item-len(l.Keys)] = int64(number)
		return
	}
	var own arena
	l.result.Entries[item] = own.entry(l.Keys[item], record, number)
}

// readCached answers from the recordCache. If mayUsePebble is set, it reads the
// misses from Pebble and caches them.
func (m *machine) readCached(query kv.Query, mayUsePebble bool) (result kv.Result, answered bool, err error) {
	l := lookup{query, kv.Result{Entries: make([]kv.Entry, len(query.Keys)), Counters: make([]int64, len(query.Counters)), Pages: []kv.Page{}}}
	buf, missing := make([]byte, 0, 128), make([]int, 0, 8)
	var rest cursor

	m.recordCache.mu.RLock()
	rotation := m.recordCache.rotations
	l.result.Revision = m.recordCache.revision
	answered = l.result.Revision != 0
	for item := 0; item < len(l.Keys)+len(l.Counters) && answered; item++ {
		switch record, known := m.recordCache.lookUp(l.key(buf, item)); known {
		case cacheHit:
			l.answer(item, record)
		case cacheMiss:
			missing, answered = append(missing, item), mayUsePebble
		case cacheUnsure:
			answered = false
		}
	}
	if answered && len(missing) > 0 {
		rest, err = newCursor(m.db)
	}
	m.recordCache.mu.RUnlock()
	if !answered || len(missing) == 0 || err != nil {
		return l.result, answered, err
	}

	defer rest.Close()
	for _, item := range missing {
		key := l.key(buf, item)
		record, err := rest.checkedRecord(key[0], key[1:])
		if err != nil {
			return kv.Result{}, true, err
		}
		l.answer(item, record)
		m.recordCache.addIfCurrent(rotation, key, record)
	}
	return l.result, true, nil
}

func (m *machine) readPebble(query kv.Query) (kv.Result, error) {
	revision := m.visible.Load()
	cursor, err := newCursor(m.db)
	if err != nil {
		return kv.Result{}, err
	}
	defer cursor.Close()
	// If an entry was applied meanwhile, the cursor may show either state, so the
	// revision is read through the cursor.
	if revision == 0 || revision != m.visible.Load() {
		at, err := cursor.position()
		if err != nil {
			return kv.Result{}, err
		}
		revision = uint64(at.revision)
	}
	result, err := cursor.answer(query)
	if err != nil {
		return kv.Result{}, err
	}
	result.Revision = kv.Revision(revision)
	return result, nil
}

// A priorState reads the state as it was before the entry that is being applied.
// Only the goroutine that applies entries may use it.
type priorState struct {
	machine *machine
	// cursor is opened only if it is needed.
	cursor cursor
	key    []byte
}

// number returns a key's revision or a counter's amount.
func (p *priorState) number(space byte, name []byte) (number uint64, err error) {
	p.key = append(append(p.key[:0], space), name...)
	recordCache := &p.machine.recordCache
	recordCache.mu.RLock()
	record, known := recordCache.lookUp(p.key)
	if len(record) > 0 {
		number = binary.BigEndian.Uint64(record)
	}
	recordCache.mu.RUnlock()
	if known == cacheHit {
		return number, nil
	}
	if p.cursor.Iterator == nil {
		if p.cursor, err = newCursor(p.machine.db); err != nil {
			return 0, err
		}
	}
	number, _, err = p.cursor.numberedRecord(space, name)
	return number, err
}

func (p *priorState) close() {
	if p.cursor.Iterator != nil {
		p.cursor.Close()
	}
}
