package pgkv

import (
	"github.com/jackc/pgx/v5"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

const (
	selectOutcomes  = `SELECT id, revision, applied FROM flatstore_outcomes WHERE id = ANY($1::BYTEA[])`
	selectFloor     = `SELECT outcome_floor FROM flatstore_meta WHERE id = 1`
	selectRevisions = `SELECT key, revision FROM flatstore_entries WHERE key = ANY($1::BYTEA[])`
	selectOccupied  = `
		SELECT span.owner FROM unnest($1::BYTEA[], $2::BYTEA[], $3::BIGINT[]) AS span (low, high, owner), LATERAL (
			SELECT key FROM flatstore_entries WHERE key >= span.low AND key < span.high ORDER BY key LIMIT 1
		) AS occupant`
)

// An outcome is what became of a transaction. A conflict takes a revision too,
// so that it is remembered for as long.
type outcome struct {
	revision int64
	applied  bool
}

func (o outcome) callResult() callResult {
	if !o.applied {
		return callResult{err: kv.ErrConflict}
	}
	return callResult{revision: kv.Revision(o.revision)}
}

// facts are what the database holds that decides a group of transactions.
type facts struct {
	outcomes map[kv.TxnID]outcome
	// Outcomes at or below floor may have been forgotten.
	floor     int64
	revisions map[string]kv.Revision
	counters  map[string]int64
	// occupied has the index of each transaction with a key in a span that must be empty.
	occupied map[int]bool
}

// queueFacts returns facts that the batch fills in.
func queueFacts(batch *pgx.Batch, txns []*kv.Txn) *facts {
	f := &facts{outcomes: map[kv.TxnID]outcome{}, revisions: map[string]kv.Revision{}, occupied: map[int]bool{}}
	var ids, keys, counters [][]byte
	for _, txn := range txns {
		ids = append(ids, txn.ID[:])
		for _, condition := range txn.Unchanged {
			keys = append(keys, condition.Key)
		}
		for _, bound := range txn.AtMost {
			counters = append(counters, bound.Counter)
		}
	}
	f.queueOutcomes(batch, ids)
	f.queueRevisions(batch, keys)
	f.queueOccupied(batch, txns)
	f.counters = queueCounters(batch, counters)
	return f
}

// queueOutcomes reads the floor last. It rises before outcomes are deleted, so it
// accounts for those that are missing even if each statement has its own snapshot.
func (f *facts) queueOutcomes(batch *pgx.Batch, ids [][]byte) {
	var id []byte
	var known outcome
	queueRows(batch, selectOutcomes, []any{ids}, []any{&id, &known.revision, &known.applied}, func() { f.outcomes[kv.TxnID(id)] = known })
	queueRows(batch, selectFloor, nil, []any{&f.floor}, func() {})
}

func (f *facts) queueRevisions(batch *pgx.Batch, keys [][]byte) {
	if len(keys) == 0 {
		return
	}
	var key []byte
	var revision int64
	queueRows(batch, selectRevisions, []any{noneNull(keys)}, []any{&key, &revision}, func() { f.revisions[string(key)] = kv.Revision(revision) })
}

func (f *facts) queueOccupied(batch *pgx.Batch, txns []*kv.Txn) {
	var starts, ends [][]byte
	var owners []int
	for i, txn := range txns {
		for _, span := range txn.Empty {
			starts, ends, owners = append(starts, notNull(span.Start)), append(ends, upperBound(span.End)), append(owners, i)
		}
	}
	if len(owners) == 0 {
		return
	}
	var owner int
	queueRows(batch, selectOccupied, []any{starts, ends, owners}, []any{&owner}, func() { f.occupied[owner] = true })
}
