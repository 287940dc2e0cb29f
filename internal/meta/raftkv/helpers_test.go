package raftkv

import (
	"errors"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expect[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func expectError(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got the error %v, want %v", err, want)
	}
}

func openStore(t testing.TB, config Config, tuning tuning) *Store {
	t.Helper()
	store, err := open(config, tuning)
	must(t, err)
	t.Cleanup(func() { must(t, store.Close()) })
	return store
}

// addOne commits an addition to the counter "count", and returns it for retrying.
func addOne(t testing.TB, store kv.Store) (*kv.Txn, kv.Revision) {
	t.Helper()
	txn := kvtest.Begin(t, store)
	txn.Add([]byte("count"), 1)
	return txn, kvtest.Commit(t, store, txn)
}

func countRecords(t testing.TB, store *Store, space byte) (count int) {
	t.Helper()
	iterator, err := store.machine.db.NewIter(spaceBounds(space))
	must(t, err)
	for valid := iterator.First(); valid; valid = iterator.Next() {
		count++
	}
	must(t, iterator.Close())
	return count
}

func logEntries(t testing.TB, store *Store) uint64 {
	t.Helper()
	first, err := store.log.FirstIndex()
	must(t, err)
	return store.raft.LastIndex() - first + 1
}

// eventually polls for something that Raft's own timers bring about.
func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	deadline, poll := time.After(30*time.Second), time.Tick(5*time.Millisecond)
	for !holds() {
		select {
		case <-poll:
		case <-deadline:
			t.Fatalf("timed out waiting until %s", what)
		}
	}
}

func defaultTuning() tuning { return tuningOn(orSystemFiles(nil)) }
