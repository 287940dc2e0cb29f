package pgkv

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// A round is one attempt to commit a group. It checks each transaction in turn,
// against the database and the changes of the transactions before it.
type round struct {
	shardLock shardLock
	clock     int64
	found     *facts
	changes   changes
	results   []callResult
}

// decide begins an SQL transaction, and leaves it for commit to finish.
func decide(ctx context.Context, conn *pgx.Conn, lock shardLock, txns []*kv.Txn) (*round, error) {
	r := &round{shardLock: lock, changes: newChanges()}
	batch := &pgx.Batch{}
	lock.queueBegin(batch, conn, &r.clock)
	queueFormatCheck(batch)
	r.found = queueFacts(batch, txns)
	if err := conn.SendBatch(ctx, batch).Close(); err != nil {
		return nil, err
	}
	for i, txn := range txns {
		r.results = append(r.results, r.decideOne(i, txn))
	}
	return r, nil
}

// commit finishes the SQL transaction. No caller may be given its result until
// this has succeeded, even if nothing has changed.
func (r *round) commit(ctx context.Context, conn *pgx.Conn) error {
	batch := &pgx.Batch{}
	// Require the flush even for a retry: the outcome that it found may not have
	// reached a standby.
	batch.Queue(requireFlush)
	if len(r.changes.outcomes) > 0 {
		r.shardLock.queueAdvance(batch, r.clock)
		r.changes.queue(batch, r.shardLock.first)
	}
	batch.Queue("COMMIT")
	return conn.SendBatch(ctx, batch).Close()
}

func (r *round) decideOne(index int, txn *kv.Txn) callResult {
	if known, ok := r.found.outcomes[txn.ID]; ok {
		return known.callResult()
	}
	if known, ok := r.changes.outcomes[txn.ID]; ok {
		return known.callResult()
	}
	// An earlier attempt took a revision above Base, so it would have been found
	// unless Base is below the floor. A Base above the clock comes from a history
	// that the database has lost, as in a restore.
	if txn.Base < kv.Revision(r.found.floor) || txn.Base > kv.Revision(r.clock) {
		return callResult{err: kv.ErrOutcomeUnknown}
	}
	r.clock = nextRevision(r.clock, r.shardLock.first)
	// An earlier transaction of the group may have emptied an occupied span.
	// Reporting a conflict is still correct: the group's calls are concurrent and
	// a conflict changes nothing, so it can be ordered first.
	result := outcome{revision: r.clock, applied: !r.found.occupied[index] && r.holds(txn)}
	r.changes.record(txn, result)
	return result.callResult()
}

func (r *round) holds(txn *kv.Txn) bool {
	for _, condition := range txn.Unchanged {
		if r.revisionOf(condition.Key) != condition.Revision {
			return false
		}
	}
	for _, span := range txn.Empty {
		if r.changes.putsInto(span) {
			return false
		}
	}
	for _, bound := range txn.AtMost {
		if r.found.counters[string(bound.Counter)]+r.changes.adds[string(bound.Counter)] > bound.Amount {
			return false
		}
	}
	return true
}

func (r *round) revisionOf(key []byte) kv.Revision {
	if entry, ok := r.changes.entries[string(key)]; ok {
		return entry.Revision
	}
	return r.found.revisions[string(key)]
}
