package kvtest

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// A model is the contract in plain maps. It shares no code with any engine.
type model struct {
	random   *rand.Rand
	entries  map[string]kv.Entry
	counters map[string]int64
	revision kv.Revision
}

func agreesWithAModel(t *testing.T, store kv.Store) {
	const seed, steps = 1, 250
	m := model{
		random:  rand.New(rand.NewPCG(seed, 0)),
		entries: map[string]kv.Entry{}, counters: map[string]int64{},
		revision: Begin(t, store).Base,
	}
	for step := range steps {
		where := fmt.Sprintf("seed %d, step %d", seed, step)
		txn, holds := m.randomTxn()
		revision, err := store.Commit(t.Context(), txn)
		if holds && (err != nil || revision <= m.revision) || !holds && !errors.Is(err, kv.ErrConflict) {
			t.Fatalf("%s: commit returned %d, %v after revision %d; its conditions hold: %v", where, revision, err, m.revision, holds)
		}
		if holds {
			m.apply(txn, revision)
		}
		query, want := m.randomQuery()
		got := Read(t, store, query)
		m.revision, want.Revision = got.Revision, got.Revision
		expect(t, where, fmt.Sprint(got), fmt.Sprint(want))
	}
}

// randomKey draws from so few keys that they collide and nest.
func (m *model) randomKey() []byte {
	const alphabet = "\x00/a\xff"
	key := make([]byte, m.random.IntN(4))
	for i := range key {
		key[i] = alphabet[m.random.IntN(len(alphabet))]
	}
	return key
}

func (m *model) randomTxn() (txn *kv.Txn, holds bool) {
	txn, holds = kv.NewTxn(m.revision), true
	key := m.randomKey()
	switch m.random.IntN(5) {
	case 0:
		txn.IfUnchanged(m.get(key))
	case 1:
		txn.IfUnchanged(kv.Entry{Key: key})
		holds = !m.get(key).Exists()
	case 2:
		txn.IfEmpty(key)
		for stored := range m.entries {
			holds = holds && !bytes.HasPrefix([]byte(stored), key)
		}
	case 3:
		txn.AtMost = []kv.CounterAmount{{Counter: key}}
		holds = m.counters[string(key)] <= 0
	}
	for range m.random.IntN(5) {
		txn.Writes = append(txn.Writes, kv.Write{Key: m.randomKey(), Value: m.randomKey(), Delete: m.random.IntN(2) == 0})
		txn.Add(m.randomKey(), m.random.Int64N(5)-2)
	}
	return txn, holds
}

func (m *model) apply(txn *kv.Txn, revision kv.Revision) {
	for _, write := range txn.Writes {
		m.entries[string(write.Key)] = kv.Entry{Key: write.Key, Value: write.Value, Revision: revision}
		if write.Delete {
			delete(m.entries, string(write.Key))
		}
	}
	for _, add := range txn.Adds {
		m.counters[string(add.Counter)] += add.Amount
	}
}

func (m *model) randomQuery() (query kv.Query, want kv.Result) {
	for range 3 {
		key := m.randomKey()
		r := kv.Range{Start: m.randomKey(), End: m.randomKey(), Limit: 1 + m.random.IntN(20), DelimiterFrom: m.random.IntN(3)}
		if delimiter := m.randomKey(); len(delimiter) < 3 {
			r.Delimiter = delimiter
		}
		query.Keys, want.Entries = append(query.Keys, key), append(want.Entries, m.get(key))
		query.Counters, want.Counters = append(query.Counters, key), append(want.Counters, m.counters[string(key)])
		query.Ranges, want.Pages = append(query.Ranges, r), append(want.Pages, m.page(r))
	}
	return query, want
}

func (m *model) get(key []byte) kv.Entry {
	entry := m.entries[string(key)]
	entry.Key = key
	return entry
}

func (m *model) page(r kv.Range) kv.Page {
	var entries []kv.Entry
	seen := map[string]bool{}
	for _, key := range slices.Sorted(maps.Keys(m.entries)) {
		if key < string(r.Start) || len(r.End) > 0 && key >= string(r.End) {
			continue
		}
		group := key
		for at := len(key) - 1; at >= r.DelimiterFrom && len(r.Delimiter) > 0; at-- {
			if bytes.HasPrefix([]byte(key[at:]), r.Delimiter) {
				group = key[:at+len(r.Delimiter)]
			}
		}
		if !seen[group] {
			seen[group], entries = true, append(entries, m.entries[key])
		}
	}
	return kv.Page{Entries: entries[:min(len(entries), r.Limit)], More: len(entries) > r.Limit}
}
