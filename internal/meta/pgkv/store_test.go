//go:build postgres

package pgkv

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
)

func TestOneStoreKeepsTheContract(t *testing.T) {
	kvtest.Run(t, func(t *testing.T) kv.Store { return openStore(t, server.Database(t)) })
}

func TestTwoStoresKeepTheContract(t *testing.T) {
	kvtest.Run(t, func(t *testing.T) kv.Store { return openPair(t, server.Database(t)) })
}

func TestStoresRaceToCreateTheTables(t *testing.T) {
	const stores = 6
	url, name := server.Database(t), []byte("count")
	var group errgroup.Group
	for range stores {
		store := openStore(t, url)
		group.Go(func() error {
			result, err := store.Read(t.Context(), kv.Query{})
			if err == nil {
				txn := kv.NewTxn(result.Revision)
				txn.Add(name, 1)
				_, err = store.Commit(t.Context(), txn)
			}
			return err
		})
	}
	must(t, group.Wait())
	expect(t, "the counter", kvtest.Counter(t, openStore(t, url), "count"), stores)
}

// The server compresses what it can, so only noise tests the limit of its indexes.
func TestLongestKeyOfNoiseFits(t *testing.T) {
	store, key := openStore(t, server.Database(t)), seeded.Bytes(seeded.Seed(t), kv.MaxKeyBytes)
	txn := kvtest.Begin(t, store)
	txn.Put(key, key)
	txn.Add(key, 7)
	kvtest.Commit(t, store, txn)
	expect(t, "the value is intact", bytes.Equal(kvtest.Get(t, store, string(key)).Value, key), true)
	expect(t, "the counter", kvtest.Counter(t, store, string(key)), 7)
}

func TestPageAfterAnOversizedEntryHasMore(t *testing.T) {
	store := openStore(t, server.Database(t))
	kvtest.Put(t, store, "a", string(make([]byte, kv.MaxRangeBytes+1)))
	kvtest.Put(t, store, "b", "")
	query := kv.Query{Ranges: []kv.Range{{Limit: 9}, {Limit: 9, Delimiter: []byte("/")}}}
	for _, page := range kvtest.Read(t, store, query).Pages {
		expect(t, "the entries", len(page.Entries), 1)
		expect(t, "there is more", page.More, true)
	}
}

// The plans are made while the table is empty, and must still seek once it is not.
func TestReadsTouchOnlyTheRowsThatTheyNeed(t *testing.T) {
	const groups, keysEach = 10, 1000
	store := openStore(t, server.Database(t)+"&pool_max_conns=1")
	query := kv.Query{
		Keys:   [][]byte{[]byte("5/5")},
		Ranges: []kv.Range{{Limit: 100, Delimiter: []byte("/")}, {Start: []byte("3"), Limit: 5}},
	}
	txn := kv.NewTxn(kvtest.Read(t, store, query).Revision)
	for i := range groups * keysEach {
		txn.Put(fmt.Appendf(nil, "%d/%d", i%groups, i/groups), nil)
	}
	kvtest.Commit(t, store, txn)

	conn, err := store.readers.Acquire(t.Context())
	must(t, err)
	defer conn.Release()
	const touched = `SELECT seq_tup_read + idx_tup_fetch FROM pg_stat_xact_user_tables WHERE relname = 'flatstore_entries'`
	var before, after int64
	var grouped, plain kv.Page
	batch := &pgx.Batch{}
	queueRows(batch, touched, nil, []any{&before}, func() {})
	queueEntries(batch, query.Keys)
	queuePage(batch, query.Ranges[0], &grouped)
	queuePage(batch, query.Ranges[1], &plain)
	queueRows(batch, touched, nil, []any{&after}, func() {})
	must(t, conn.SendBatch(t.Context(), batch).Close())
	expect(t, "the groups", len(grouped.Entries), groups)
	expect(t, "the rows touched", after-before, 1+groups+6)
}
