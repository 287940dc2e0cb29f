package pgkv

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/flatstore/flatstore/internal/base"
)

const (
	// firstFormat is that of a new database, so that every release can share it until the format is raised.
	firstFormat = 1
	// newestFormat is the highest that this release reads.
	newestFormat = 2
)

const (
	// selectFormat must work in every later format.
	selectFormat = `SELECT format FROM flatstore_meta WHERE id = 1`
	updateFormat = `UPDATE flatstore_meta SET format = $1 WHERE id = 1 AND format < $1`
	rewriteClock = `UPDATE flatstore_clock SET revision = revision WHERE shard >= 0`
)

// Format returns the format of the database.
func (s *Store) Format(ctx context.Context) (format int, err error) {
	err = s.transact(ctx, s.readers, s.timeout, func(ctx context.Context, conn *pgx.Conn) (err error) {
		format, err = scanFormat(conn.QueryRow(ctx, selectFormat))
		return err
	})
	return format, err
}

// RaiseFormat raises the format of the database, unless it is that high
// already. Once it has returned, a release that does not know the format can
// neither read nor commit, even if it is already running.
//
// Every transaction checks the format, but a commit that passed the check could
// land after the change. So the change locks all shards of the clock, which
// waits for such commits. It also rewrites their rows, which fails the commits
// that are waiting with an older snapshot.
func (s *Store) RaiseFormat(ctx context.Context, format int) error {
	if format < firstFormat || format > newestFormat {
		return refused(fmt.Errorf("this release knows formats %d to %d, not %d", firstFormat, newestFormat, format))
	}
	current, err := s.Format(ctx)
	if err != nil || current >= format {
		return err
	}
	return s.transact(ctx, s.writers, s.timeout, func(ctx context.Context, conn *pgx.Conn) error {
		batch := &pgx.Batch{}
		allShards().queueBegin(batch, conn, new(int64))
		batch.Queue(requireFlush)
		batch.Queue(rewriteClock)
		batch.Queue(updateFormat, format)
		batch.Queue("COMMIT")
		return conn.SendBatch(ctx, batch).Close()
	})
}

// queueFormatCheck is part of every transaction, since a later release may take
// the database over while this one runs.
func queueFormatCheck(batch *pgx.Batch) { batch.Queue(selectFormat).QueryRow(checkFormat) }

func checkFormat(row pgx.Row) error {
	_, err := scanFormat(row)
	return err
}

func scanFormat(row pgx.Row) (format int, err error) {
	err = row.Scan(&format)
	if errors.Is(err, pgx.ErrNoRows) || hasCode(err, undefinedTable) {
		return 0, errSchemaLost
	}
	if err == nil && format > newestFormat {
		return 0, fmt.Errorf("the database has format %d and this release reads up to %d: %w", format, newestFormat, base.ErrNewerFormat)
	}
	return format, err
}
