package kvtest

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

const callers = 8

func together(t *testing.T, work func(caller int) error) {
	t.Helper()
	var group errgroup.Group
	for caller := range callers {
		group.Go(func() error { return work(caller) })
	}
	if err := group.Wait(); err != nil {
		t.Fatal(err)
	}
}

func concurrentIncrementsAreAllKeptAndReadWhole(t *testing.T, store kv.Store) {
	const each = 10
	together(t, func(int) error {
		for done := 0; done < each; {
			if err := increment(t.Context(), store); err == nil {
				done++
			} else if !errors.Is(err, kv.ErrConflict) {
				return err
			}
		}
		return nil
	})
	expect(t, "the tally", len(Get(t, store, "tally").Value), callers*each)
	expect(t, "the counter", Counter(t, store, "tally"), callers*each)
}

// increment lengthens a value and adds to a counter, which must always agree.
func increment(ctx context.Context, store kv.Store) error {
	name := [][]byte{[]byte("tally")}
	result, err := store.Read(ctx, kv.Query{Keys: name, Counters: name})
	if err != nil {
		return err
	}
	tally := result.Entries[0]
	if int64(len(tally.Value)) != result.Counters[0] || tally.Revision > result.Revision {
		return fmt.Errorf("a read mixed two states: %+v", result)
	}
	txn := kv.NewTxn(result.Revision)
	txn.IfUnchanged(tally)
	txn.Put(tally.Key, append(tally.Value, '|'))
	txn.Add(tally.Key, 1)
	_, err = store.Commit(ctx, txn)
	return err
}

func oneOfManyRivalsWins(t *testing.T, store kv.Store) {
	name := []byte("prize")
	for kind, contend := range map[string]func(*kv.Txn){
		"key":  func(txn *kv.Txn) { txn.IfUnchanged(kv.Entry{Key: name}); txn.Put(name, nil) },
		"span": func(txn *kv.Txn) { txn.IfEmpty([]byte("seat/")); txn.Put(append([]byte("seat/"), txn.ID[:]...), nil) },
		"counter": func(txn *kv.Txn) {
			txn.AtMost = []kv.CounterAmount{{Counter: name}}
			txn.Add(name, 1)
		},
	} {
		base := Begin(t, store).Base
		var winners atomic.Int32
		together(t, func(int) error {
			txn := kv.NewTxn(base)
			contend(txn)
			_, err := store.Commit(t.Context(), txn)
			if errors.Is(err, kv.ErrConflict) {
				return nil
			}
			winners.Add(1)
			return err
		})
		expect(t, "the winners of a "+kind, winners.Load(), 1)
	}
}

func concurrentRetriesApplyOnce(t *testing.T, store kv.Store) {
	txn := Begin(t, store)
	txn.Add([]byte("count"), 1)
	var revisions [callers]kv.Revision
	together(t, func(caller int) (err error) {
		revisions[caller], err = store.Commit(t.Context(), txn)
		return err
	})
	for _, revision := range revisions {
		expect(t, "a retry's revision", revision, revisions[0])
	}
	expect(t, "the counter", Counter(t, store, "count"), 1)
}
