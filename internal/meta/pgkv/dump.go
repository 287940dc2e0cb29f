package pgkv

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

const (
	// A dump cannot be retried once it has produced records, so it avoids
	// SERIALIZABLE, which might fail. Its snapshot leaves out every commit that
	// is under way.
	beginDump = `
		BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY;
		SET LOCAL statement_timeout = 0;
		SET LOCAL idle_in_transaction_session_timeout = 0`
	dumpCounters = `SELECT name, sum(amount)::BIGINT FROM flatstore_counters GROUP BY name HAVING sum(amount) <> 0 ORDER BY name`
	dumpEntries  = `SELECT key, value FROM flatstore_entries ORDER BY key`
)

// dumpTimeouts is how many times the usual timeout a dump waits for a record. The
// server may first have to pass over many rows that were deleted.
const dumpTimeouts = 6

// Dump implements kv.Dumper. It streams, and holds one connection meanwhile.
func (s *Store) Dump(ctx context.Context, visit func(kv.Record) error) error {
	limited, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	timeout := dumpTimeouts * s.timeout
	errSilent := fmt.Errorf("the server has sent nothing for %v", timeout)
	silence := time.AfterFunc(timeout, func() { cancel(errSilent) })
	defer silence.Stop()
	var visitErr error
	err := s.withConn(limited, s.readers, func(ctx context.Context, conn *pgx.Conn) error {
		return dump(ctx, conn, func(record kv.Record) error {
			silence.Stop()
			defer silence.Reset(timeout)
			if visitErr = visit(record); visitErr != nil {
				cancel(nil) // Or else the driver would read the remaining rows.
			}
			return visitErr
		})
	})
	switch {
	case visitErr != nil:
		return visitErr
	case err != nil && errors.Is(context.Cause(limited), errSilent):
		return unavailable(errSilent)
	}
	return s.classify(ctx, err)
}

func dump(ctx context.Context, conn *pgx.Conn, visit func(kv.Record) error) error {
	if _, err := conn.Exec(ctx, beginDump+";"+tuning(conn)); err != nil {
		return err
	}
	if err := checkFormat(conn.QueryRow(ctx, selectFormat)); err != nil {
		return err
	}
	counter, entry := kv.Record{Counter: true}, kv.Record{}
	if err := eachRow(ctx, conn, dumpCounters, []any{&counter.Key, &counter.Amount}, func() error { return visit(counter) }); err != nil {
		return err
	}
	if err := eachRow(ctx, conn, dumpEntries, []any{&entry.Key, &entry.Value}, func() error { return visit(entry) }); err != nil {
		return err
	}
	_, err := conn.Exec(ctx, "COMMIT")
	return err
}

func eachRow(ctx context.Context, conn *pgx.Conn, sql string, columns []any, visit func() error) error {
	rows, err := conn.Query(ctx, sql)
	if err != nil {
		return err
	}
	_, err = pgx.ForEachRow(rows, columns, visit)
	return err
}
