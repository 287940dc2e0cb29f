//go:build postgres

package pgkv

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
	"github.com/flatstore/flatstore/internal/meta/pgkv/pgtest"
)

// The server is set to acknowledge commits long before it writes them.
func TestCrashesLoseNothingAndRepeatNothing(t *testing.T) {
	const writers, crashes = 6, 3
	own := pgtest.New(t, "synchronous_commit=off", "wal_writer_delay=10s")
	both, random := openPair(t, own.Database(t)), seeded.Rand(t)
	revision := kvtest.Begin(t, both).Base
	var sent []*kv.Txn
	acknowledged := map[kv.TxnID]kv.Revision{}
	for range crashes {
		attempts := make(chan attempt)
		var group errgroup.Group
		for writer := range writers {
			group.Go(func() error { return writeUntilFailure(t.Context(), both.stores[writer%2], revision, attempts) })
		}
		for failed, crashAt := 0, len(sent)+20+random.IntN(40); failed < writers; {
			next := <-attempts
			sent = append(sent, next.txn)
			if len(sent) == crashAt {
				own.Crash()
			}
			if next.revision == 0 {
				failed++
			} else {
				acknowledged[next.txn.ID] = next.revision
			}
		}
		must(t, group.Wait())
		must(t, own.Restart())
	}

	for id, revision := range acknowledged {
		expect(t, "an acknowledged write", revisionAfterRestart(t, both, id), revision)
	}
	for _, txn := range sent {
		expect(t, "a retry's revision", kvtest.Commit(t, both, txn), revisionAfterRestart(t, both, txn.ID))
	}
	expect(t, "the counter", kvtest.Counter(t, both, "count"), int64(len(sent)))
}

// An attempt has no revision if it failed.
type attempt struct {
	txn      *kv.Txn
	revision kv.Revision
}

func writeUntilFailure(ctx context.Context, store *Store, revision kv.Revision, attempts chan<- attempt) error {
	for {
		txn := kv.NewTxn(revision)
		txn.Put(txn.ID[:], nil)
		txn.Add([]byte("count"), 1)
		revision, err := store.Commit(ctx, txn)
		attempts <- attempt{txn, revision}
		if errors.Is(err, base.ErrUnavailable) {
			return nil
		} else if err != nil {
			return fmt.Errorf("a crash must be ErrUnavailable: %w", err)
		}
	}
}

// revisionAfterRestart allows each store one failure, on a connection from before.
func revisionAfterRestart(t *testing.T, both *pair, id kv.TxnID) kv.Revision {
	t.Helper()
	for range both.stores {
		if result, err := both.Read(t.Context(), kv.Query{Keys: [][]byte{id[:]}}); err == nil {
			return result.Entries[0].Revision
		}
	}
	return kvtest.Get(t, both, string(id[:])).Revision
}

func TestStoreWaitsForAServerAndRefusesAStandby(t *testing.T) {
	own := pgtest.New(t)
	url := own.Database(t)
	own.Crash()
	store := openStore(t, url)
	expectFailure(t, store, url, base.ErrUnavailable, "connection refused")
	must(t, own.Restart())
	kvtest.Put(t, store, "key", "")

	must(t, own.RestartAsStandby())
	expectFailure(t, openStore(t, url), url, base.ErrRefused, "standby")
}
