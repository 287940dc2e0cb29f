//go:build postgres

package pgkv

import (
	"errors"
	"fmt"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
)

func expectFormat(t *testing.T, store *Store, want int) {
	t.Helper()
	format, err := store.Format(t.Context())
	must(t, err)
	expect(t, "the format", format, want)
}

func TestFormatRisesUnderLoadAndNeverFalls(t *testing.T) {
	stores := openPair(t, server.Database(t))
	expectFormat(t, stores.next(), 1)
	var running sync.WaitGroup
	for _, store := range stores.stores {
		running.Go(func() {
			for i := range 40 {
				kvtest.Put(t, store, fmt.Sprint("key", i), "value")
			}
		})
		running.Go(func() {
			if err := store.RaiseFormat(t.Context(), 2); err != nil {
				t.Error(err)
			}
		})
	}
	running.Wait()
	expectFormat(t, stores.next(), 2)

	must(t, stores.next().RaiseFormat(t.Context(), 1))
	must(t, stores.next().RaiseFormat(t.Context(), 2))
	expect(t, "an unknown format is refused", errors.Is(stores.next().RaiseFormat(t.Context(), 3), base.ErrRefused), true)
	expectFormat(t, stores.next(), 2)
}

func TestNoCommitThatSawTheOldFormatLandsAfterItHasRisen(t *testing.T) {
	url := server.Database(t)
	store := openStore(t, url)
	underWay := pause(t, store, oneShard(3), kvtest.Begin(t, store))
	late, err := pgx.Connect(t.Context(), url)
	must(t, err)
	defer late.Close(t.Context())
	_, err = late.Exec(t.Context(), "BEGIN ISOLATION LEVEL SERIALIZABLE; "+selectFormat)
	must(t, err)

	raised := make(chan error, 1)
	go func() { raised <- store.RaiseFormat(t.Context(), 2) }()
	for number(t, url, "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'") == 0 {
		expect(t, "the format has risen past a commit under way", len(raised), 0)
	}
	must(t, underWay.finish())
	must(t, <-raised)

	_, err = late.Exec(t.Context(), lockClock, 5, 5)
	expect(t, "a commit with an older snapshot must start again", hasCode(err, serializationFailure), true)
}
