package raftkv

import (
	"encoding/binary"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

func (m *machine) read(query kv.Query) (kv.Result, error) {
	if err := m.err(); err != nil {
		return kv.Result{}, err
	}
	if mayBeRecent(query) {
		if result, answered, err := m.readRecent(query, true); answered {
			return result, err
		}
	}
	m.recent.awaitPebble()
	return m.readPebble(query)
}

// readMemory answers a query only if that cannot wait for the disk.
func (m *machine) readMemory(query kv.Query) (result kv.Result, answered bool, err error) {
	if err := m.err(); err != nil || !mayBeRecent(query) {
		return kv.Result{}, err != nil, err
	}
	return m.readRecent(query, false)
}

// mayBeRecent is false for a query for nothing, which is a barrier for those who are about to read Pebble themselves.
func mayBeRecent(query kv.Query) bool {
	items := len(query.Keys) + len(query.Counters)
	return len(query.Ranges) == 0 && items > 0 && items <= maxRecentKeys
}

// A lookup is a query for keys and counters, which are numbered in that order.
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

// answer copies the record of an item, which is empty if that is absent.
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

// readRecent answers from memory, and from Pebble what is not there if it may.
func (m *machine) readRecent(query kv.Query, mayUsePebble bool) (result kv.Result, answered bool, err error) {
	l := lookup{query, kv.Result{Entries: make([]kv.Entry, len(query.Keys)), Counters: make([]int64, len(query.Counters)), Pages: []kv.Page{}}}
	buf, missing := make([]byte, 0, 128), make([]int, 0, 8)
	var rest cursor

	m.recent.mu.RLock()
	turn := m.recent.turns
	l.result.Revision = m.recent.revision
	answered = l.result.Revision != 0
	for item := 0; item < len(l.Keys)+len(l.Counters) && answered; item++ {
		switch record, known := m.recent.recall(l.key(buf, item)); known {
		case remembered:
			l.answer(item, record)
		case forgotten:
			missing, answered = append(missing, item), mayUsePebble
		case obscured:
			answered = false
		}
	}
	if answered && len(missing) > 0 {
		rest, err = newCursor(m.db)
	}
	m.recent.mu.RUnlock()
	if !answered || len(missing) == 0 || err != nil {
		return l.result, answered, err
	}

	defer rest.Close()
	for _, item := range missing {
		key := l.key(buf, item)
		record, err := rest.checked(key[0], key[1:])
		if err != nil {
			return kv.Result{}, true, err
		}
		l.answer(item, record)
		m.recent.learn(turn, key, record)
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
	// If an entry was applied meanwhile, only the cursor knows which state it has.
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

// A prior reads the state before an entry, for the goroutine that applies it.
type prior struct {
	machine *machine
	// cursor is opened only if it is needed.
	cursor cursor
	key    []byte
}

// number returns a key's revision or a counter's amount.
func (p *prior) number(space byte, name []byte) (number uint64, err error) {
	p.key = append(append(p.key[:0], space), name...)
	recent := &p.machine.recent
	recent.mu.RLock()
	record, known := recent.recall(p.key)
	if len(record) > 0 {
		number = binary.BigEndian.Uint64(record)
	}
	recent.mu.RUnlock()
	if known == remembered {
		return number, nil
	}
	if p.cursor.Iterator == nil {
		if p.cursor, err = newCursor(p.machine.db); err != nil {
			return 0, err
		}
	}
	number, _, err = p.cursor.numbered(space, name)
	return number, err
}

func (p *prior) close() {
	if p.cursor.Iterator != nil {
		p.cursor.Close()
	}
}
