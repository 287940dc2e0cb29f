//go:build postgres

package pgkv

import (
	"errors"
	"fmt"
	"testing"

	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
)

func TestOutcomesAreKeptForAWindow(t *testing.T) {
	const window = 16
	url := server.Database(t)
	store := openWithWindow(t, url, window)
	applied, conflict := kvtest.Begin(t, store), kvtest.Begin(t, store)
	applied.Add([]byte("count"), 1)
	conflict.AtMost = []kv.CounterAmount{{Counter: []byte("count")}}
	revision := kvtest.Commit(t, store, applied)
	kvtest.Refuse(t, store, conflict, kv.ErrConflict)
	for range window - 2 {
		kvtest.Put(t, store, "key", "")
	}
	expect(t, "a retry within the window", kvtest.Commit(t, store, applied), revision)
	kvtest.Refuse(t, store, conflict, kv.ErrConflict)

	// Tidying runs beside the commits that call for it.
	for commits := 0; ; commits++ {
		kvtest.Put(t, store, "key", "")
		if _, err := store.Commit(t.Context(), conflict); errors.Is(err, kv.ErrOutcomeUnknown) {
			break
		}
		expect(t, "outcomes are never forgotten", commits > 1000*window, false)
	}
	kvtest.Refuse(t, store, applied, kv.ErrOutcomeUnknown)
	expect(t, "the counter", kvtest.Counter(t, store, "count"), 1)
}

func TestRetryThatOverlapsItsForgettingIsRolledBack(t *testing.T) {
	store := openStore(t, server.Database(t))
	txn := kvtest.Begin(t, store)
	txn.Add([]byte("count"), 1)
	slow, fast := pause(t, store, oneShard(0), txn), pause(t, store, oneShard(1), txn)
	must(t, fast.finish())
	must(t, store.tidy(t.Context(), floorMove{to: fast.clock}))
	expect(t, "the slow attempt is rolled back", lostRace(slow.finish()), true)
	kvtest.Refuse(t, store, txn, kv.ErrOutcomeUnknown)
	expect(t, "the counter", kvtest.Counter(t, store, "count"), 1)
}

func TestBaseFromALostHistoryIsNotApplied(t *testing.T) {
	store := openStore(t, server.Database(t))
	kvtest.Refuse(t, store, kv.NewTxn(kvtest.Begin(t, store).Base+1), kv.ErrOutcomeUnknown)
}

func TestTidyingDropsOldOutcomesAndCountersThatAreZero(t *testing.T) {
	const counters = tidyRows + 10
	url := server.Database(t)
	store := openStore(t, url)
	base := kvtest.Begin(t, store).Base
	var rises []*kv.Txn
	fall := kv.NewTxn(base)
	for i := range counters {
		name, rise := fmt.Appendf(nil, "%05d", i), kv.NewTxn(base)
		rise.Add(name, 2)
		fall.Add(name, -2)
		rises = append(rises, rise)
	}
	fall.Add([]byte("00007"), 1)
	risen := pause(t, store, oneShard(0), rises...)
	must(t, risen.finish())
	must(t, pause(t, store, oneShard(1), fall).finish())

	must(t, store.tidy(t.Context(), floorMove{to: risen.clock}))
	expect(t, "the outcomes", number(t, url, "SELECT count(*) FROM flatstore_outcomes"), 1)
	expect(t, "the rows of counters", number(t, url, "SELECT count(*) FROM flatstore_counters"), 2)
	expect(t, "the counter that is left", kvtest.Counter(t, store, "00007"), 1)
}

func TestOpeningAndReadingWriteNothing(t *testing.T) {
	url := server.Database(t)
	kvtest.Put(t, openStore(t, url), "key", "")
	const nextID = "SELECT txid_snapshot_xmax(txid_current_snapshot())"
	before := number(t, url, nextID)
	store := openStore(t, url)
	kvtest.Get(t, store, "key")
	must(t, store.Dump(t.Context(), func(kv.Record) error { return nil }))
	store.Close()
	expect(t, "the server's next transaction id", number(t, url, nextID), before)
}
