//go:build postgres

package pgkv

import (
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
)

// pagesRead returns how many pages a query touches.
func pagesRead(t *testing.T, store *Store, sql string) int {
	t.Helper()
	var explained []struct {
		Plan struct {
			Hit  int `json:"Shared Hit Blocks"`
			Read int `json:"Shared Read Blocks"`
		}
	}
	must(t, store.readers.QueryRow(t.Context(), "EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) "+sql).Scan(&explained))
	return explained[0].Plan.Hit + explained[0].Plan.Read
}

func TestLongSnapshotDoesNotSlowTheReadingOfTheClock(t *testing.T) {
	url := server.Database(t)
	store := openStore(t, url)
	last := kvtest.Put(t, store, "key", "")
	backup, err := pgx.Connect(t.Context(), url)
	must(t, err)
	defer backup.Close(t.Context())
	_, err = backup.Exec(t.Context(), "BEGIN ISOLATION LEVEL REPEATABLE READ; "+selectFormat)
	must(t, err)

	for range 2*groupsPerShard + 1 {
		last = kvtest.Commit(t, store, kv.NewTxn(last))
	}
	if pages := pagesRead(t, store, selectClock); pages > 4 {
		t.Errorf("reading the clock touches %d pages", pages)
	}
	expect(t, "the time", kvtest.Begin(t, store).Base, last)
	expect(t, "the time in the clock's rows, which older releases read", number(t, url, "SELECT max(revision) FROM flatstore_clock"), int64(last))
	expect(t, "rows that share the dead versions", number(t, url, "SELECT count(*) FROM flatstore_clock WHERE revision > 1"), 3)
}
