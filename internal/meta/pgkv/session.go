package pgkv

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/flatstore/flatstore/internal/base/clock"
)

const (
	// callTimeout gives up on a server that has gone silent.
	callTimeout = 10 * time.Second

	maxAttempts = 64
	maxPause    = 50 * time.Millisecond
)

// requireFlush makes a commit wait until it is durable. It is run in each
// transaction, so that neither a pooler nor a reload of the server's settings
// can undo it. It leaves stronger settings as they are.
const requireFlush = `
	SELECT set_config('synchronous_commit', 'on', true)
	WHERE current_setting('synchronous_commit') IN ('off', 'local')`

// requirePrimary makes the driver pass on to the URL's next host, if it has one.
func requirePrimary(ctx context.Context, conn *pgconn.PgConn) error {
	results, err := conn.Exec(ctx, "SHOW transaction_read_only").ReadAll()
	if err != nil {
		return err
	}
	if len(results) != 1 || len(results[0].Rows) != 1 || string(results[0].Rows[0][0]) != "off" {
		return errReadOnly
	}
	return nil
}

func (s *Store) prepareSession(ctx context.Context, conn *pgx.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	if err := s.tuneSession(ctx, conn); err != nil {
		return err
	}
	return retry(ctx, func() error { return s.ensureSchema(ctx, conn) })
}

// work is what is done on one connection.
type work func(context.Context, *pgx.Conn) error

// transact runs work, which begins and commits a transaction, and retries it
// while it is rolled back by concurrent ones.
func (s *Store) transact(ctx context.Context, pool *pgxpool.Pool, timeout time.Duration, do work) error {
	limited, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return s.classify(ctx, retry(limited, func() error { return s.withConn(limited, pool, do) }))
}

// withConn does work once, and rolls back what it leaves open.
func (s *Store) withConn(ctx context.Context, pool *pgxpool.Pool, do work) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.lifetime, cancel)()
	conn, err := acquire(ctx, pool)
	if err != nil {
		return err
	}
	defer conn.Release()
	err = do(ctx, conn.Conn())
	switch {
	case err == nil || ctx.Err() != nil:
	case conn.Conn().IsClosed() || hasCode(err, readOnlyTransaction):
		// The server has restarted or become a standby, so drop the pool's other
		// connections too.
		pool.Reset()
	case conn.Conn().PgConn().TxStatus() != 'I':
		_, _ = conn.Exec(ctx, "ROLLBACK") // If it fails, Release closes the connection.
	}
	return err
}

func retry(ctx context.Context, attempt func() error) error {
	ceiling := 250 * time.Microsecond
	for attempts := 1; ; attempts++ {
		err := attempt()
		if !lostRace(err) || attempts == maxAttempts {
			return err
		}
		if err := clock.Sleep(ctx, rand.N(ceiling)); err != nil {
			return err
		}
		ceiling = min(2*ceiling, maxPause)
	}
}

// queueRows adds a query to a batch. Each of its rows is scanned into columns, and then visited.
func queueRows(batch *pgx.Batch, sql string, arguments, columns []any, visit func()) {
	batch.Queue(sql, arguments...).Query(func(rows pgx.Rows) error {
		_, err := pgx.ForEachRow(rows, columns, func() error { visit(); return nil })
		return err
	})
}
