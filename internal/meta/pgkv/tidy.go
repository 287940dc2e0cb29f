package pgkv

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

const (
	// tidiesPerWindow is how often the store is tidied while the clock crosses one window.
	tidiesPerWindow = 16
	// tidyRows bounds each of its transactions.
	tidyRows = 4096
)

const (
	raiseFloor     = `UPDATE flatstore_meta SET outcome_floor = $2 WHERE id = 1 AND outcome_floor = $1`
	deleteOutcomes = `
		DELETE FROM flatstore_outcomes WHERE id = ANY(ARRAY(
			SELECT id FROM flatstore_outcomes WHERE revision <= $1 ORDER BY revision LIMIT $2))`
	selectSums = `
		SELECT name, sum(amount) = 0 FROM flatstore_counters WHERE name >= $1 GROUP BY name ORDER BY name LIMIT $2`
	deleteCounters = `DELETE FROM flatstore_counters WHERE name = ANY($1::BYTEA[])`
)

type floorMove struct{ from, to int64 }

// askToTidy is called after commits, so an idle store writes nothing.
func (s *Store) askToTidy(floor, clock int64) {
	window := s.windowTicks * shards
	if move := (floorMove{floor, clock - window}); move.to-move.from >= window/tidiesPerWindow {
		select {
		case s.tidyRequests <- move:
		default:
		}
	}
}

func (s *Store) tidyWhenAsked() {
	for {
		select {
		case <-s.lifetime.Done():
			return
		case move := <-s.tidyRequests:
			_ = s.tidy(s.lifetime, move) // The next tidying removes whatever this one leaves.
		}
	}
}

// tidy deletes old outcomes, and counters that are 0. If several processes try
// at once, only the one that moves the floor does the work.
func (s *Store) tidy(ctx context.Context, move floorMove) error {
	if moved, err := s.execute(ctx, raiseFloor, move.from, move.to); err != nil || moved == 0 {
		return err
	}
	for deleted := int64(tidyRows); deleted == tidyRows; {
		var err error
		if deleted, err = s.execute(ctx, deleteOutcomes, move.to, tidyRows); err != nil {
			return err
		}
	}
	return s.dropZeroCounters(ctx)
}

func (s *Store) execute(ctx context.Context, sql string, arguments ...any) (rows int64, err error) {
	err = s.transact(ctx, s.writers, s.timeout, func(ctx context.Context, conn *pgx.Conn) error {
		batch := &pgx.Batch{}
		queueBegin(batch, conn, "READ COMMITTED")
		batch.Queue(sql, arguments...).Exec(func(tag pgconn.CommandTag) error {
			rows = tag.RowsAffected()
			return nil
		})
		batch.Queue("COMMIT")
		return conn.SendBatch(ctx, batch).Close()
	})
	return rows, err
}

func (s *Store) dropZeroCounters(ctx context.Context) error {
	for start := []byte{}; start != nil; {
		var next []byte
		err := s.transact(ctx, s.writers, s.timeout, func(ctx context.Context, conn *pgx.Conn) (err error) {
			next, err = dropZeroCountersFrom(ctx, conn, start)
			return err
		})
		if err != nil {
			return err
		}
		start = next
	}
	return nil
}

// dropZeroCountersFrom deletes one batch of zero counters, and returns the name
// to continue from, or nil. It sums and deletes in one snapshot: a row that was
// added since is kept, and a row that was changed fails the transaction. So the
// deleted rows always add up to 0.
func dropZeroCountersFrom(ctx context.Context, conn *pgx.Conn, start []byte) (next []byte, err error) {
	var name []byte
	var zero bool
	var zeros [][]byte
	seen := 0
	batch := &pgx.Batch{}
	queueBegin(batch, conn, "REPEATABLE READ")
	batch.Queue(stallLimits)
	queueRows(batch, selectSums, []any{start, tidyRows}, []any{&name, &zero}, func() {
		seen++
		if zero {
			zeros = append(zeros, name)
		}
	})
	if err := conn.SendBatch(ctx, batch).Close(); err != nil {
		return nil, err
	}
	if seen == tidyRows {
		next = slices.Concat(name, []byte{0})
	}
	batch = &pgx.Batch{}
	batch.Queue(deleteCounters, zeros)
	batch.Queue("COMMIT")
	return next, conn.SendBatch(ctx, batch).Close()
}
