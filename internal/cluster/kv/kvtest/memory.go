// Package kvtest has an in-memory kv.Store for tests, and the suite that every
// engine passes.
package kvtest

import (
	"bytes"
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// NewMemory returns an empty store that lives in memory. It is written to be
// plainly right, not fast, and it never forgets an outcome. It is a kv.Dumper.
func NewMemory() kv.Store {
	return &memory{revision: 1, counters: map[string]int64{}, outcomes: map[kv.TxnID]outcome{}}
}

type memory struct {
	mutex    sync.RWMutex
	revision kv.Revision
	entries  []*kv.Entry // in order of key
	counters map[string]int64
	outcomes map[kv.TxnID]outcome
}

type outcome struct {
	revision kv.Revision
	err      error
}

func (m *memory) Read(ctx context.Context, query kv.Query) (kv.Result, error) {
	if err := query.Validate(); err != nil {
		return kv.Result{}, err
	}
	if err := ctx.Err(); err != nil {
		return kv.Result{}, err
	}
	m.mutex.RLock()
	defer m.mutex.RUnlock()
	result := kv.Result{Revision: m.revision}
	for _, key := range query.Keys {
		result.Entries = append(result.Entries, clone(m.get(key)))
	}
	for _, counter := range query.Counters {
		result.Counters = append(result.Counters, m.counters[string(counter)])
	}
	for _, r := range query.Ranges {
		result.Pages = append(result.Pages, m.page(r))
	}
	return result, nil
}

func (m *memory) Commit(ctx context.Context, txn *kv.Txn) (kv.Revision, error) {
	if err := txn.Validate(); err != nil {
		return 0, err
	}
	if err := ctx.Err(); err != nil {
		return 0, err
	}
	m.mutex.Lock()
	defer m.mutex.Unlock()
	result, known := m.outcomes[txn.ID]
	if !known {
		result = outcome{err: kv.ErrConflict}
		if m.holds(txn) {
			result = outcome{revision: m.apply(txn)}
		}
		m.outcomes[txn.ID] = result
	}
	return result.revision, result.err
}

func (m *memory) Dump(ctx context.Context, visit func(kv.Record) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	for _, record := range m.records() {
		if err := visit(record); err != nil {
			return err
		}
	}
	return nil
}

func (m *memory) records() (records []kv.Record) {
	m.mutex.RLock()
	defer m.mutex.RUnlock()
	for _, name := range slices.Sorted(maps.Keys(m.counters)) {
		if amount := m.counters[name]; amount != 0 {
			records = append(records, kv.Record{Key: []byte(name), Counter: true, Amount: amount})
		}
	}
	for _, entry := range m.entries {
		records = append(records, kv.Record{Key: bytes.Clone(entry.Key), Value: bytes.Clone(entry.Value)})
	}
	return records
}

func (m *memory) holds(txn *kv.Txn) bool {
	for _, condition := range txn.Unchanged {
		if m.get(condition.Key).Revision != condition.Revision {
			return false
		}
	}
	for _, span := range txn.Empty {
		if len(m.between(span.Start, span.End)) > 0 {
			return false
		}
	}
	for _, bound := range txn.AtMost {
		if m.counters[string(bound.Counter)] > bound.Amount {
			return false
		}
	}
	return true
}

func (m *memory) apply(txn *kv.Txn) kv.Revision {
	m.revision++
	for _, write := range txn.Writes {
		at, found := m.search(write.Key)
		entry := clone(kv.Entry{Key: write.Key, Value: write.Value, Revision: m.revision})
		switch {
		case found && write.Delete:
			m.entries = slices.Delete(m.entries, at, at+1)
		case found:
			m.entries[at] = &entry
		case !write.Delete:
			m.entries = slices.Insert(m.entries, at, &entry)
		}
	}
	for _, add := range txn.Adds {
		m.counters[string(add.Counter)] += add.Amount
	}
	return m.revision
}

func (m *memory) page(r kv.Range) kv.Page {
	var page kv.Page
	var group []byte
	sizeBytes := 0
	for _, entry := range m.between(r.Start, r.End) {
		if group != nil && bytes.HasPrefix(entry.Key, group) {
			continue
		}
		sizeBytes += len(entry.Key) + len(entry.Value)
		if len(page.Entries) == r.Limit || len(page.Entries) > 0 && sizeBytes > kv.MaxRangeBytes {
			page.More = true
			break
		}
		page.Entries = append(page.Entries, clone(*entry))
		group = r.Group(entry.Key)
	}
	return page
}

func (m *memory) get(key []byte) kv.Entry {
	if at, found := m.search(key); found {
		return *m.entries[at]
	}
	return kv.Entry{Key: key}
}

// between returns the entries from start up to end, or up to the last if end is empty.
func (m *memory) between(start, end []byte) []*kv.Entry {
	from, _ := m.search(start)
	if len(end) == 0 {
		return m.entries[from:]
	}
	to, _ := m.search(end)
	return m.entries[from:max(from, to)]
}

func (m *memory) search(key []byte) (at int, found bool) {
	return slices.BinarySearchFunc(m.entries, key, func(entry *kv.Entry, key []byte) int {
		return bytes.Compare(entry.Key, key)
	})
}

func clone(entry kv.Entry) kv.Entry {
	return kv.Entry{Key: bytes.Clone(entry.Key), Value: bytes.Clone(entry.Value), Revision: entry.Revision}
}
