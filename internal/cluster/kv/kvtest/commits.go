package kvtest

import (
	"bytes"
	"context"
	"errors"
	"testing"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

func writesAreMadeInOrder(t *testing.T, store kv.Store) {
	txn := Begin(t, store)
	txn.Put([]byte("gone"), []byte("1"))
	txn.Delete([]byte("gone"))
	txn.Delete([]byte("kept"))
	txn.Put([]byte("kept"), []byte("1"))
	txn.Put([]byte("kept"), []byte("2"))
	txn.Put([]byte("blank"), nil)
	revision := Commit(t, store, txn)

	expect(t, "the commit is after its base", revision > txn.Base, true)
	expect(t, "the store's revision", Read(t, store, kv.Query{}).Revision, revision)
	expect(t, "the deleted key exists", Get(t, store, "gone").Exists(), false)
	expect(t, "an absent entry's key", string(Get(t, store, "gone").Key), "gone")
	expect(t, "the value", string(Get(t, store, "kept").Value), "2")
	expect(t, "the revision of an empty value", Get(t, store, "blank").Revision, revision)
}

func everyConditionMustHold(t *testing.T, store kv.Store) {
	key, count := []byte("b"), []byte("count")
	stale := Put(t, store, "b", "old")
	current := Put(t, store, "b", "new")
	setUp := Begin(t, store)
	setUp.Add(count, 5)
	Commit(t, store, setUp)

	for _, test := range []struct {
		name  string
		txn   kv.Txn
		holds bool
	}{
		{"current revision", kv.Txn{Unchanged: []kv.KeyRevision{{Key: key, Revision: current}}}, true},
		{"stale revision", kv.Txn{Unchanged: []kv.KeyRevision{{Key: key, Revision: stale}}}, false},
		{"absent key", kv.Txn{Unchanged: []kv.KeyRevision{{Key: []byte("a")}}}, true},
		{"second key present", kv.Txn{Unchanged: []kv.KeyRevision{{Key: []byte("a")}, {Key: key}}}, false},
		{"span ends at the key", kv.Txn{Empty: []kv.Span{{Start: []byte("a"), End: key}}}, true},
		{"span starts at the key", kv.Txn{Empty: []kv.Span{{Start: key, End: []byte("c")}}}, false},
		{"span without bounds", kv.Txn{Empty: []kv.Span{{}}}, false},
		{"span backwards", kv.Txn{Empty: []kv.Span{{Start: []byte("c"), End: []byte("a")}}}, true},
		{"counter at its bound", kv.Txn{AtMost: []kv.CounterAmount{{Counter: count, Amount: 5}}}, true},
		{"counter past its bound", kv.Txn{AtMost: []kv.CounterAmount{{Counter: count, Amount: 4}}}, false},
	} {
		t.Run(test.name, func(t *testing.T) {
			txn := Begin(t, store)
			txn.Unchanged, txn.Empty, txn.AtMost = test.txn.Unchanged, test.txn.Empty, test.txn.AtMost
			txn.Put([]byte("z"+test.name), nil)
			txn.Add([]byte(test.name), 1)
			if test.holds {
				Commit(t, store, txn)
			} else {
				Refuse(t, store, txn, kv.ErrConflict)
			}
			expect(t, "the put was made", Get(t, store, "z"+test.name).Exists(), test.holds)
			expect(t, "the addition was made", Counter(t, store, test.name) == 1, test.holds)
		})
	}
}

func countersHaveTheirOwnNamespace(t *testing.T, store kv.Store) {
	txn := Begin(t, store)
	txn.Add([]byte("name"), 3)
	txn.Add([]byte("name"), -10)
	Commit(t, store, txn)
	expect(t, "the counter", Counter(t, store, "name"), -7)
	expect(t, "a key of that name exists", Get(t, store, "name").Exists(), false)
	expect(t, "the keys", describePage(readPage(t, store, kv.Range{Limit: 10})), "")
	Put(t, store, "other", "12345678")
	expect(t, "a counter named as a key", Counter(t, store, "other"), 0)
}

func retryRepeatsASuccess(t *testing.T, store kv.Store) {
	txn := Begin(t, store)
	txn.IfUnchanged(Get(t, store, "key"))
	txn.Put([]byte("key"), []byte("first"))
	txn.Add([]byte("count"), 1)
	revision := Commit(t, store, txn)
	Put(t, store, "key", "second")

	expect(t, "the retry's revision", Commit(t, store, txn), revision)
	expect(t, "the value", string(Get(t, store, "key").Value), "second")
	expect(t, "the counter", Counter(t, store, "count"), 1)
}

func retryRepeatsAConflict(t *testing.T, store kv.Store) {
	txn := Begin(t, store)
	txn.IfEmpty([]byte("key"))
	Put(t, store, "key", "")
	Refuse(t, store, txn, kv.ErrConflict)

	removal := Begin(t, store)
	removal.Delete([]byte("key"))
	Commit(t, store, removal)
	Refuse(t, store, txn, kv.ErrConflict)
}

func callersOwnTheirSlices(t *testing.T, store kv.Store) {
	key, value := []byte("a"), []byte("value")
	txn := Begin(t, store)
	txn.Put(key, value)
	txn.Put([]byte("b"), value)
	before := txn.Append(nil)
	Commit(t, store, txn)
	expect(t, "the transaction is unchanged", bytes.Equal(txn.Append(nil), before), true)
	clear(key)
	clear(value)
	clear(Get(t, store, "a").Value)

	page := readPage(t, store, kv.Range{Limit: 2})
	clear(page.Entries[0].Key[1:cap(page.Entries[0].Key)])
	clear(page.Entries[0].Value[len(value):cap(page.Entries[0].Value)])
	expect(t, "the keys", describePage(page), "a b")
	expect(t, "the value", string(page.Entries[0].Value), "value")
}

func malformedRequestsAreRefused(t *testing.T, store kv.Store) {
	long := make([]byte, kv.MaxKeyBytes+1)
	for name, spoil := range map[string]func(*kv.Txn){
		"no ID":          func(txn *kv.Txn) { txn.ID = kv.TxnID{} },
		"no base":        func(txn *kv.Txn) { txn.Base = 0 },
		"long key":       func(txn *kv.Txn) { txn.Put(long, nil) },
		"long condition": func(txn *kv.Txn) { txn.IfUnchanged(kv.Entry{Key: long}) },
		"long counter":   func(txn *kv.Txn) { txn.Add(long, 1) },
		"many bytes":     func(txn *kv.Txn) { txn.Put(nil, make([]byte, kv.MaxTxnBytes)) },
		"many items":     func(txn *kv.Txn) { txn.Empty = make([]kv.Span, kv.MaxItems) },
	} {
		txn := Begin(t, store)
		txn.Put([]byte("key"), nil)
		spoil(txn)
		_, err := store.Commit(t.Context(), txn)
		expect(t, name+" is invalid", errors.Is(err, kv.ErrInvalid), true)
	}
	expect(t, "the key exists", Get(t, store, "key").Exists(), false)

	for name, query := range map[string]kv.Query{
		"long key":        {Keys: [][]byte{long}},
		"long counter":    {Counters: [][]byte{long}},
		"long bound":      {Ranges: []kv.Range{{Start: make([]byte, 2*kv.MaxKeyBytes), Limit: 1}}},
		"no limit":        {Ranges: []kv.Range{{}}},
		"negative offset": {Ranges: []kv.Range{{Limit: 1, DelimiterFrom: -1}}},
	} {
		_, err := store.Read(t.Context(), query)
		expect(t, name+" is invalid", errors.Is(err, kv.ErrInvalid), true)
	}
}

func longestKeyWithAValueOverAPageIsServed(t *testing.T, store kv.Store) {
	key := bytes.Repeat([]byte("k"), kv.MaxKeyBytes)
	value := bytes.Repeat([]byte("v"), kv.MaxRangeBytes)
	txn := Begin(t, store)
	txn.Put(key, value)
	Commit(t, store, txn)
	page := readPage(t, store, kv.Range{Limit: 2})
	expect(t, "the value is intact", len(page.Entries) == 1 && bytes.Equal(page.Entries[0].Value, value), true)
	expect(t, "the keys after it", describePage(readPage(t, store, kv.Range{Start: append(key, 0), Limit: 1})), "")
}

func cancelledCallsFail(t *testing.T, store kv.Store) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := store.Read(ctx, kv.Query{})
	expect(t, "the read was cancelled", errors.Is(err, context.Canceled), true)
	_, err = store.Commit(ctx, Begin(t, store))
	expect(t, "the commit was cancelled", errors.Is(err, context.Canceled), true)
}
