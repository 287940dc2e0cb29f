// Package pgkv is a kv.Store in a PostgreSQL database, which any number of
// processes may use at once. docs/internals/postgres-format.md has the schema
// and its invariants.
//
//   - Connecting: store.go, config.go, session.go, pooler.go, errors.go.
//   - The tables: schema.go, format.go, tidy.go (deleting old outcomes).
//   - Reading: read.go, page.go, dump.go.
//   - Committing: commit.go groups calls, and round.go makes one attempt. That
//     locks the clock (clock.go), reads (facts.go) and writes (changes.go).
package pgkv

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
)

// windowTicks is how far the clock moves before an outcome may be forgotten.
// Every transaction moves it by at most one.
const windowTicks = 1 << 18

// A Store is a kv.Store and a kv.Dumper. Its errors wrap base.ErrUnavailable if
// waiting may cure them, and base.ErrRefused or base.ErrNewerFormat if not.
type Store struct {
	// Commits have a pool of their own, so that they never queue behind reads.
	readers, writers       *pgxpool.Pool
	schemaSeen, poolerSeen atomic.Bool
	// fullAt is when the server last had no room for a write.
	fullAt atomic.Pointer[time.Time]
	// timeout gives up on a server that has gone silent.
	timeout time.Duration

	calls chan *call
	// shard is where this process last committed, and groups counts its commits. Only commitCalls uses them.
	shard, groups int64

	windowTicks  int64
	tidyRequests chan floorMove

	lifetime context.Context
	stop     context.CancelFunc
	workers  sync.WaitGroup
}

// Open returns the store in the database that a postgres:// URL names. It does
// not connect: the tables are checked, or created, on first use.
func Open(ctx context.Context, url string) (*Store, error) {
	return open(ctx, url, windowTicks, callTimeout)
}

func open(ctx context.Context, url string, windowTicks int64, timeout time.Duration) (*Store, error) {
	config, err := parseURL(url)
	if err != nil {
		return nil, err
	}
	s := &Store{
		calls: make(chan *call, maxGroupCalls), shard: randomShard(),
		timeout: timeout, windowTicks: windowTicks, tidyRequests: make(chan floorMove, 1),
	}
	config.BeforeConnect, config.AfterConnect = s.chooseProtocol, s.prepareSession
	if s.readers, err = pgxpool.NewWithConfig(ctx, config); err != nil {
		return nil, refused(err)
	}
	if s.writers, err = pgxpool.NewWithConfig(ctx, writersConfig(config)); err != nil {
		s.readers.Close()
		return nil, refused(err)
	}
	s.lifetime, s.stop = context.WithCancel(context.WithoutCancel(ctx))
	s.workers.Go(s.commitCalls)
	s.workers.Go(s.tidyWhenAsked)
	return s, nil
}

// Close ends the calls that are under way, and closes the connections.
func (s *Store) Close() {
	s.stop()
	s.workers.Wait()
	s.writers.Close()
	s.readers.Close()
}
