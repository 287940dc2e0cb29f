package pgkv

import (
	"bytes"
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

const (
	selectEntries  = `SELECT key, value, revision FROM flatstore_entries WHERE key = ANY($1::BYTEA[])`
	selectCounters = `SELECT name, sum(amount)::BIGINT FROM flatstore_counters WHERE name = ANY($1::BYTEA[]) GROUP BY name`
)

// Read implements kv.Store, in one round trip.
//
// The read is SERIALIZABLE, because a snapshot alone is not enough. A commit
// that is conditional on x may land just after a commit that changes x, and yet
// be serialized first. A snapshot taken between the two would see the later
// without the earlier. With a serializable read, PostgreSQL rolls back one of
// the three.
func (s *Store) Read(ctx context.Context, query kv.Query) (kv.Result, error) {
	if err := query.Validate(); err != nil {
		return kv.Result{}, err
	}
	var result kv.Result
	err := s.transact(ctx, s.readers, s.timeout, func(ctx context.Context, conn *pgx.Conn) (err error) {
		result, err = read(ctx, conn, query)
		return err
	})
	result.LowOnSpace = s.full()
	return result, err
}

func read(ctx context.Context, conn *pgx.Conn, query kv.Query) (kv.Result, error) {
	var clock int64
	batch := &pgx.Batch{}
	queueBegin(batch, conn, "SERIALIZABLE, READ ONLY")
	queueFormatCheck(batch)
	queueRows(batch, selectClock, nil, []any{&clock}, func() {})
	entries := queueEntries(batch, query.Keys)
	counters := queueCounters(batch, query.Counters)
	pages := make([]kv.Page, len(query.Ranges))
	for i, r := range query.Ranges {
		queuePage(batch, r, &pages[i])
	}
	batch.Queue("COMMIT")
	if err := conn.SendBatch(ctx, batch).Close(); err != nil {
		return kv.Result{}, err
	}
	result := kv.Result{Revision: kv.Revision(clock), Pages: pages}
	for _, key := range query.Keys {
		// A key may be asked for twice, and each answer is the caller's to change.
		entry := entries[string(key)]
		result.Entries = append(result.Entries, kv.Entry{Key: bytes.Clone(key), Value: bytes.Clone(entry.Value), Revision: entry.Revision})
	}
	for _, name := range query.Counters {
		result.Counters = append(result.Counters, counters[string(name)])
	}
	return result, nil
}

// queueEntries returns a map that the batch fills with the keys that exist.
func queueEntries(batch *pgx.Batch, keys [][]byte) map[string]kv.Entry {
	entries := make(map[string]kv.Entry, len(keys))
	if len(keys) > 0 {
		var entry kv.Entry
		queueRows(batch, selectEntries, []any{noneNull(keys)}, entryColumns(&entry), func() { entries[string(entry.Key)] = entry })
	}
	return entries
}

// queueCounters returns a map that the batch fills with the counters that have rows.
func queueCounters(batch *pgx.Batch, names [][]byte) map[string]int64 {
	counters := make(map[string]int64, len(names))
	if len(names) > 0 {
		var name []byte
		var amount int64
		queueRows(batch, selectCounters, []any{noneNull(names)}, []any{&name, &amount}, func() { counters[string(name)] = amount })
	}
	return counters
}

func entryColumns(entry *kv.Entry) []any {
	return []any{&entry.Key, &entry.Value, (*uint64)(&entry.Revision)}
}

// notNull keeps the driver from sending a nil slice as NULL.
func notNull(text []byte) []byte {
	if text == nil {
		return []byte{}
	}
	return text
}

func noneNull(texts [][]byte) [][]byte {
	result := make([][]byte, len(texts))
	for i, text := range texts {
		result[i] = notNull(text)
	}
	return result
}
