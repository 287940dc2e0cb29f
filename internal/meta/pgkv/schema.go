package pgkv

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// createSchema is one transaction. It is also safe to run again after stopping
// anywhere, for servers that commit each CREATE TABLE separately: the format
// row is inserted last.
const createSchema = requireFlush + `;
	CREATE TABLE IF NOT EXISTS flatstore_meta (
		id BIGINT PRIMARY KEY, format BIGINT NOT NULL, outcome_floor BIGINT NOT NULL);
	CREATE TABLE IF NOT EXISTS flatstore_clock (
		shard BIGINT PRIMARY KEY, revision BIGINT NOT NULL);
	CREATE TABLE IF NOT EXISTS flatstore_entries (
		key BYTEA PRIMARY KEY, value BYTEA NOT NULL, revision BIGINT NOT NULL);
	CREATE TABLE IF NOT EXISTS flatstore_counters (
		name BYTEA, shard BIGINT, amount BIGINT NOT NULL, PRIMARY KEY (name, shard));
	CREATE TABLE IF NOT EXISTS flatstore_outcomes (
		id BYTEA PRIMARY KEY, revision BIGINT NOT NULL, applied BOOLEAN NOT NULL);
	CREATE INDEX IF NOT EXISTS flatstore_outcomes_by_revision ON flatstore_outcomes (revision);
	INSERT INTO flatstore_clock (shard, revision)
		SELECT shard, 1 FROM generate_series(0, %d) AS shards (shard) ON CONFLICT DO NOTHING;
	INSERT INTO flatstore_meta (id, format, outcome_floor) VALUES (1, %d, 0) ON CONFLICT DO NOTHING`

// ensureSchema checks the format, and creates the tables of a database that has none.
func (s *Store) ensureSchema(ctx context.Context, conn *pgx.Conn) error {
	// If this process has seen the tables, they must not be created again: the
	// same revisions would be issued twice.
	mayCreate := !s.schemaSeen.Load()
	err := checkFormat(conn.QueryRow(ctx, selectFormat))
	if mayCreate && errors.Is(err, errSchemaLost) {
		if _, err := conn.Exec(ctx, tuning(conn)+";"+fmt.Sprintf(createSchema, shards-1, firstFormat)); err != nil {
			return fmt.Errorf("creating the tables: %w", err)
		}
		err = checkFormat(conn.QueryRow(ctx, selectFormat))
	}
	if err == nil {
		s.schemaSeen.Store(true)
	}
	return err
}
