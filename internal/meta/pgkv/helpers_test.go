//go:build postgres

package pgkv

import (
	"context"
	"fmt"
	"os"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/meta/pgkv/pgtest"
)

// server is shared by the tests that do not stop it. It writes nothing of its own accord.
var server *pgtest.Server

func TestMain(m *testing.M) {
	var err error
	if server, err = pgtest.Start("autovacuum=off"); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	defer server.Close()
	m.Run()
}

func openStore(t testing.TB, url string) *Store { return openWithWindow(t, url, windowTicks) }

func openWithWindow(t testing.TB, url string, ticks int64) *Store {
	t.Helper()
	store, err := open(t.Context(), url, ticks, callTimeout)
	must(t, err)
	t.Cleanup(store.Close)
	return store
}

// A pair is two Stores on one database, which take calls in turn.
type pair struct {
	stores [2]*Store
	calls  atomic.Uint32
}

func openPair(t testing.TB, url string) *pair {
	return &pair{stores: [2]*Store{openStore(t, url), openStore(t, url)}}
}

func (p *pair) next() *Store { return p.stores[p.calls.Add(1)%2] }

func (p *pair) Read(ctx context.Context, query kv.Query) (kv.Result, error) {
	return p.next().Read(ctx, query)
}

func (p *pair) Commit(ctx context.Context, txn *kv.Txn) (kv.Revision, error) {
	return p.next().Commit(ctx, txn)
}

func (p *pair) Dump(ctx context.Context, visit func(kv.Record) error) error {
	return p.next().Dump(ctx, visit)
}

// A paused round has been judged, and not yet committed.
type paused struct {
	*round
	finish func() error
}

func pause(t *testing.T, store *Store, lock shardLock, txns ...*kv.Txn) paused {
	t.Helper()
	conn, err := store.readers.Acquire(t.Context())
	must(t, err)
	t.Cleanup(conn.Release)
	r, err := decide(t.Context(), conn.Conn(), lock, txns)
	must(t, err)
	return paused{r, func() error {
		defer conn.Release()
		return r.commit(t.Context(), conn.Conn())
	}}
}

// number returns what a query of one number answers.
func number(t *testing.T, url, sql string) (n int64) {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	must(t, err)
	defer conn.Close(t.Context())
	must(t, conn.QueryRow(t.Context(), sql).Scan(&n))
	return n
}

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
