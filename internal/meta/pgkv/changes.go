package pgkv

import (
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

const (
	insertOutcomes = `
		INSERT INTO flatstore_outcomes (id, revision, applied)
		SELECT * FROM unnest($1::BYTEA[], $2::BIGINT[], $3::BOOLEAN[])`
	deleteEntries = `DELETE FROM flatstore_entries WHERE key = ANY($1::BYTEA[])`
	upsertEntries = `
		INSERT INTO flatstore_entries (key, value, revision)
		SELECT * FROM unnest($1::BYTEA[], $2::BYTEA[], $3::BIGINT[])
		ON CONFLICT (key) DO UPDATE SET value = excluded.value, revision = excluded.revision`
	upsertCounters = `
		INSERT INTO flatstore_counters (name, shard, amount)
		SELECT name, $3::BIGINT, amount FROM unnest($1::BYTEA[], $2::BIGINT[]) AS additions (name, amount)
		ON CONFLICT (name, shard) DO UPDATE SET amount = flatstore_counters.amount + excluded.amount`
)

// changes are the net effect of a group, which at most four statements write.
type changes struct {
	outcomes map[kv.TxnID]outcome
	// An entry that does not exist is to be deleted.
	entries map[string]kv.Entry
	adds    map[string]int64
}

func newChanges() changes {
	return changes{outcomes: map[kv.TxnID]outcome{}, entries: map[string]kv.Entry{}, adds: map[string]int64{}}
}

func (c changes) record(txn *kv.Txn, result outcome) {
	c.outcomes[txn.ID] = result
	if !result.applied {
		return
	}
	for _, write := range txn.Writes {
		entry := kv.Entry{Key: notNull(write.Key)}
		if !write.Delete {
			entry.Value, entry.Revision = notNull(write.Value), kv.Revision(result.revision)
		}
		c.entries[string(write.Key)] = entry
	}
	for _, add := range txn.Adds {
		c.adds[string(add.Counter)] += add.Amount
	}
}

func (c changes) putsInto(span kv.Span) bool {
	for key, entry := range c.entries {
		if entry.Exists() && key >= string(span.Start) && (len(span.End) == 0 || key < string(span.End)) {
			return true
		}
	}
	return false
}

// queue writes keys and counters in order, which makes deadlocks rare.
func (c changes) queue(batch *pgx.Batch, shard int64) {
	c.queueOutcomes(batch)
	c.queueEntries(batch)
	c.queueAdds(batch, shard)
}

func (c changes) queueOutcomes(batch *pgx.Batch) {
	var ids [][]byte
	var revisions []int64
	var applied []bool
	for id, result := range c.outcomes {
		ids, revisions, applied = append(ids, id[:]), append(revisions, result.revision), append(applied, result.applied)
	}
	batch.Queue(insertOutcomes, ids, revisions, applied)
}

func (c changes) queueEntries(batch *pgx.Batch) {
	var deleted, keys, values [][]byte
	var revisions []int64
	for _, key := range slices.Sorted(maps.Keys(c.entries)) {
		if entry := c.entries[key]; entry.Exists() {
			keys, values, revisions = append(keys, entry.Key), append(values, entry.Value), append(revisions, int64(entry.Revision))
		} else {
			deleted = append(deleted, entry.Key)
		}
	}
	if len(deleted) > 0 {
		batch.Queue(deleteEntries, deleted)
	}
	if len(keys) > 0 {
		batch.Queue(upsertEntries, keys, values, revisions)
	}
}

func (c changes) queueAdds(batch *pgx.Batch, shard int64) {
	var names [][]byte
	var amounts []int64
	for _, name := range slices.Sorted(maps.Keys(c.adds)) {
		if amount := c.adds[name]; amount != 0 {
			names, amounts = append(names, []byte(name)), append(amounts, amount)
		}
	}
	if len(names) > 0 {
		batch.Queue(upsertCounters, names, amounts, shard)
	}
}
