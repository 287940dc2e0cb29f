//go:build postgres

package pgkv

import (
	"errors"
	"fmt"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
)

// contests returns ways to make transactions of which only one may apply,
// although they write different rows.
func contests() map[string]func(*kv.Txn) {
	return map[string]func(*kv.Txn){
		"Empty": func(txn *kv.Txn) {
			txn.IfEmpty([]byte("seat/"))
			txn.Put(append([]byte("seat/"), txn.ID[:]...), nil)
		},
		"AtMost": func(txn *kv.Txn) {
			txn.AtMost = []kv.CounterAmount{{Counter: []byte("seats")}}
			txn.Add([]byte("seats"), 1)
		},
	}
}

// strangers returns two transactions whose outcomes lie on different pages of the
// index. On one page they would roll each other back, whatever else they did.
func strangers(t *testing.T, store *Store) (first, second *kv.Txn) {
	t.Helper()
	base := kvtest.Begin(t, store).Base
	between := make([]*kv.Txn, 1000)
	for i := range between {
		between[i] = &kv.Txn{ID: kv.TxnID{2, byte(i >> 8), byte(i)}, Base: base}
	}
	must(t, pause(t, store, oneShard(0), between...).finish())
	return &kv.Txn{ID: kv.TxnID{1}, Base: base}, &kv.Txn{ID: kv.TxnID{3}, Base: base}
}

func TestAdditionsToOneCounterOverlap(t *testing.T) {
	both := openPair(t, server.Database(t))
	one, other := strangers(t, both.stores[0])
	one.Add([]byte("count"), 1)
	other.Add([]byte("count"), 2)
	first, second := pause(t, both.stores[0], oneShard(0), one), pause(t, both.stores[1], oneShard(1), other)
	must(t, errors.Join(first.finish(), second.finish()))
	expect(t, "they share a revision", first.results[0] == second.results[0], false)
	expect(t, "the counter", kvtest.Counter(t, both, "count"), 3)
}

func TestWriteSkewBetweenStoresIsRolledBack(t *testing.T) {
	for name, contend := range contests() {
		t.Run(name, func(t *testing.T) {
			both := openPair(t, server.Database(t))
			winner, loser := strangers(t, both.stores[0])
			contend(winner)
			contend(loser)
			first, second := pause(t, both.stores[0], oneShard(0), winner), pause(t, both.stores[1], oneShard(1), loser)
			must(t, errors.Join(first.results[0].err, second.results[0].err))
			must(t, first.finish())
			expect(t, "the second is rolled back", lostRace(second.finish()), true)
			kvtest.Refuse(t, both, loser, kv.ErrConflict)
		})
	}
}

func TestCommitThatRunsAloneExcludesTheOthers(t *testing.T) {
	for name, contend := range contests() {
		t.Run(name, func(t *testing.T) {
			url := server.Database(t)
			both := openPair(t, url)
			winner, loser := kvtest.Begin(t, both), kvtest.Begin(t, both)
			contend(winner)
			contend(loser)
			alone := pause(t, both.stores[0], allShards(), winner)
			lost := make(chan error, 1)
			go func() {
				_, err := both.stores[1].Commit(t.Context(), loser)
				lost <- err
			}()
			for len(lost) == 0 && number(t, url, "SELECT count(*) FROM pg_locks WHERE NOT granted") == 0 {
				t.Log("the rival has yet to take its snapshot")
			}
			must(t, alone.finish())
			expect(t, "the rival conflicts", errors.Is(<-lost, kv.ErrConflict), true)
		})
	}
}

// The sweeper depends on this: once it has seen a new epoch and no record of a
// blob, no commit that requires the old epoch may name the blob.
func TestCommitCannotLandBehindAReadThatMissedIt(t *testing.T) {
	store := openStore(t, server.Database(t))
	kvtest.Put(t, store, "epoch", "old")
	late, advance := strangers(t, store)
	late.IfUnchanged(kvtest.Get(t, store, "epoch"))
	late.Put([]byte("blob"), nil)
	advance.Put([]byte("epoch"), []byte("new"))

	slow := pause(t, store, oneShard(0), late)
	must(t, pause(t, store, oneShard(1), advance).finish())
	expect(t, "the blob exists", kvtest.Get(t, store, "blob").Exists(), false)
	expect(t, "the late commit is rolled back", lostRace(slow.finish()), true)
}

func TestGroupIsJudgedInTurn(t *testing.T) {
	store, key := openStore(t, server.Database(t)), []byte("key")
	base := kvtest.Put(t, store, "key", "")
	ways := contests()
	ways["Unchanged"] = func(txn *kv.Txn) { txn.IfUnchanged(kv.Entry{Key: key, Revision: base}); txn.Delete(key) }
	for name, contend := range ways {
		winner, loser := kv.NewTxn(base), kv.NewTxn(base)
		contend(winner)
		contend(loser)
		group := pause(t, store, oneShard(0), winner, loser, winner)
		must(t, group.finish())
		won := callResult{revision: kvtest.Commit(t, store, winner)}
		expect(t, name, [3]callResult(group.results), [3]callResult{won, {err: kv.ErrConflict}, won})
	}
	expect(t, "the counter", kvtest.Counter(t, store, "seats"), 1)
}

func TestBoundIsExactAmongManyStores(t *testing.T) {
	const stores, callersEach, attempts, seats = 4, 3, 10, 50
	url, name := server.Database(t), []byte("seats")
	var group errgroup.Group
	for range stores {
		store := openStore(t, url)
		base := kvtest.Begin(t, store).Base
		for range callersEach {
			group.Go(func() error {
				for range attempts {
					txn := kv.NewTxn(base)
					txn.AtMost = []kv.CounterAmount{{Counter: name, Amount: seats - 1}}
					txn.Add(name, 1)
					if _, err := store.Commit(t.Context(), txn); err != nil && !errors.Is(err, kv.ErrConflict) {
						return fmt.Errorf("taking a seat: %w", err)
					}
				}
				return nil
			})
		}
	}
	must(t, group.Wait())
	expect(t, "the seats taken", kvtest.Counter(t, openStore(t, url), "seats"), seats)
	expect(t, "the revisions", number(t, url, "SELECT count(DISTINCT revision) FROM flatstore_outcomes"), stores*callersEach*attempts)
}
