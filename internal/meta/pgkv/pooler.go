package pgkv

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// A connection pooler in transaction mode runs each transaction in whichever
// session is free. So behind a pooler, nothing may be left in a session: no
// named statement, and no setting. Both make a direct connection faster, so
// they are given up only when a pooler is detected.

// errPooled discards a connection that was made before a pooler was known of.
var errPooled = errors.New("the connection leads to a pooler")

// tuningKey is where a connection to a pooler keeps the statement that tunes one transaction.
const tuningKey = "flatstore.tuning"

// Every statement here is meant to walk a primary key or an index. Left to its
// statistics, the planner scans a table that was small when it last looked, and
// a serializable scan conflicts with every write. A server that lacks one of
// these settings skips it. The last makes YugabyteDB keep keys in order.
const selectTuning = `
	SELECT name, wanted.setting FROM pg_settings JOIN (VALUES
		('enable_seqscan', 'off'), ('enable_bitmapscan', 'off'), ('enable_sort', 'off'),
		('jit', 'off'), ('max_parallel_workers_per_gather', '0'),
		('plan_cache_mode', 'force_generic_plan'), ('yb_use_hash_splitting_by_default', 'off')
	) AS wanted (name, setting) USING (name)`

// chooseProtocol turns named prepared statements off for a new connection, once
// a pooler has been detected.
func (s *Store) chooseProtocol(_ context.Context, config *pgx.ConnConfig) error {
	if s.poolerSeen.Load() && config.DefaultQueryExecMode == pgx.QueryExecModeCacheStatement {
		config.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	}
	return nil
}

// acquire returns a connection that suits the server.
func acquire(ctx context.Context, pool *pgxpool.Pool) (*pgxpool.Conn, error) {
	conn, err := pool.Acquire(ctx)
	if errors.Is(err, errPooled) {
		return pool.Acquire(ctx)
	}
	return conn, err
}

// leadsToPooler detects a pooler by the process ID that it gives at connection
// time, which is made up and so differs from the backend's.
func leadsToPooler(ctx context.Context, conn *pgx.Conn) (bool, error) {
	var process int64
	err := conn.QueryRow(ctx, "SELECT pg_backend_pid()", pgx.QueryExecModeExec).Scan(&process)
	return process != int64(conn.PgConn().PID()), err
}

// tuneSession applies the query planner's settings to the session. Behind a
// pooler, it saves them for queueBegin to apply in each transaction.
func (s *Store) tuneSession(ctx context.Context, conn *pgx.Conn) error {
	pooled, err := leadsToPooler(ctx, conn)
	if err != nil {
		return err
	}
	if pooled && conn.Config().DefaultQueryExecMode == pgx.QueryExecModeCacheStatement {
		s.poolerSeen.Store(true)
		return errPooled
	}
	var name, setting string
	var calls []string
	err = eachRow(ctx, conn, selectTuning, []any{&name, &setting}, func() error {
		calls = append(calls, fmt.Sprintf("set_config('%s', '%s', %t)", name, setting, pooled))
		return nil
	})
	if err != nil || len(calls) == 0 {
		return err
	}
	statement := "SELECT " + strings.Join(calls, ", ")
	if pooled {
		conn.PgConn().CustomData()[tuningKey] = statement
		return nil
	}
	_, err = conn.Exec(ctx, statement)
	return err
}

// tuning returns the statement that each transaction on a connection must run first, if any.
func tuning(conn *pgx.Conn) string {
	statement, _ := conn.PgConn().CustomData()[tuningKey].(string)
	return statement
}

// queueBegin begins a transaction.
func queueBegin(batch *pgx.Batch, conn *pgx.Conn, isolation string) {
	batch.Queue("BEGIN ISOLATION LEVEL " + isolation)
	if statement := tuning(conn); statement != "" {
		batch.Queue(statement)
	}
}
