package pgkv

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/flatstore/flatstore/internal/kv"
)

const (
	// A dump cannot start again once it has visited, so it is not serializable, which
	// might fail. Its snapshot is the state in which no commit under way has landed.
	beginDump = `
		BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY;
		SET LOCAL statement_timeout = 0;
		SET LOCAL idle_in_transaction_session_timeout = 0`
	dumpCounters = `SELECT name, sum(amount)::BIGINT FROM flatstore_counters GROUP BY name HAVING sum(amount) <> 0 ORDER BY name`
	dumpEntries  = `SELECT key, value FROM flatstore_entries ORDER BY key`
)

// Dump implements kv.Dumper. It streams, and holds one connection meanwhile.
func (s *Store) Dump(ctx context.Context, visit func(kv.Record) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var visitErr error
	err := s.borrow(ctx, s.readers, func(ctx context.Context, conn *pgx.Conn) error {
		return dump(ctx, conn, func(record kv.Record) error {
			if visitErr = visit(record); visitErr != nil {
				cancel() // Or else the driver would read the remaining rows.
			}
			return visitErr
		})
	})
	if visitErr != nil {
		return visitErr
	}
	return s.explain(ctx, err)
}

func dump(ctx context.Context, conn *pgx.Conn, visit func(kv.Record) error) error {
	if _, err := conn.Exec(ctx, beginDump); err != nil {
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
