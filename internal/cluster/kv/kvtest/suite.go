package kvtest

import (
	"errors"
	"testing"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// Run checks that an engine keeps the contract of kv.Store. Open returns an
// empty store, and arranges for it to be closed when its test ends.
func Run(t *testing.T, open func(*testing.T) kv.Store) {
	for _, test := range []struct {
		name string
		run  func(*testing.T, kv.Store)
	}{
		{"WritesAreMadeInOrder", writesAreMadeInOrder},
		{"EveryConditionMustHold", everyConditionMustHold},
		{"CountersHaveTheirOwnNamespace", countersHaveTheirOwnNamespace},
		{"RetryRepeatsASuccess", retryRepeatsASuccess},
		{"RetryRepeatsAConflict", retryRepeatsAConflict},
		{"CallersOwnTheirSlices", callersOwnTheirSlices},
		{"MalformedRequestsAreRefused", malformedRequestsAreRefused},
		{"LongestKeyWithAValueOverAPageIsServed", longestKeyWithAValueOverAPageIsServed},
		{"CancelledCallsFail", cancelledCallsFail},
		{"RangesHonourBoundsLimitsAndDelimiters", rangesHonourBoundsLimitsAndDelimiters},
		{"PagesEndAtTheirByteLimit", pagesEndAtTheirByteLimit},
		{"ConcurrentIncrementsAreAllKeptAndReadWhole", concurrentIncrementsAreAllKeptAndReadWhole},
		{"OneOfManyRivalsWins", oneOfManyRivalsWins},
		{"ConcurrentRetriesApplyOnce", concurrentRetriesApplyOnce},
		{"DumpVisitsOneStateInOrder", dumpVisitsOneStateInOrder},
		{"AgreesWithAModel", agreesWithAModel},
	} {
		t.Run(test.name, func(t *testing.T) { test.run(t, open(t)) })
	}
}

// Read answers a query, or fails the test.
func Read(t testing.TB, store kv.Store, query kv.Query) kv.Result {
	t.Helper()
	result, err := store.Read(t.Context(), query)
	if err != nil {
		t.Fatalf("read: %v", err)
	}
	return result
}

// Get reads one key, or fails the test.
func Get(t testing.TB, store kv.Store, key string) kv.Entry {
	t.Helper()
	return Read(t, store, kv.Query{Keys: [][]byte{[]byte(key)}}).Entries[0]
}

// Counter reads one counter, or fails the test.
func Counter(t testing.TB, store kv.Store, name string) int64 {
	t.Helper()
	return Read(t, store, kv.Query{Counters: [][]byte{[]byte(name)}}).Counters[0]
}

// Begin starts a transaction at the store's revision, or fails the test.
func Begin(t testing.TB, store kv.Store) *kv.Txn {
	t.Helper()
	return kv.NewTxn(Read(t, store, kv.Query{}).Revision)
}

// Commit commits a transaction, or fails the test.
func Commit(t testing.TB, store kv.Store, txn *kv.Txn) kv.Revision {
	t.Helper()
	revision, err := store.Commit(t.Context(), txn)
	if err != nil {
		t.Fatalf("commit: %v", err)
	}
	return revision
}

// Put sets one key, or fails the test.
func Put(t testing.TB, store kv.Store, key, value string) kv.Revision {
	t.Helper()
	txn := Begin(t, store)
	txn.Put([]byte(key), []byte(value))
	return Commit(t, store, txn)
}

// Refuse fails the test unless committing the transaction gives that error.
func Refuse(t testing.TB, store kv.Store, txn *kv.Txn, want error) {
	t.Helper()
	if _, err := store.Commit(t.Context(), txn); !errors.Is(err, want) {
		t.Fatalf("commit returned %v, want %v", err, want)
	}
}

func expect[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}
