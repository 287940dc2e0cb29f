package pgkv

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// A round is one attempt to commit a group. It judges the transactions in turn,
// each by what the database holds and what those before it have changed.
type round struct {
	hold     hold
	clock    int64
	found    *facts
	changes  changes
	verdicts []verdict
}

// decide begins an SQL transaction, and leaves it for commit to finish.
func decide(ctx context.Context, conn *pgx.Conn, hold hold, txns []*kv.Txn) (*round, error) {
	r := &round{hold: hold, changes: newChanges()}
	batch := &pgx.Batch{}
	hold.queueBegin(batch, conn, &r.clock)
	queueFormatCheck(batch)
	r.found = queueFacts(batch, txns)
	if err := conn.SendBatch(ctx, batch).Close(); err != nil {
		return nil, err
	}
	for i, txn := range txns {
		r.verdicts = append(r.verdicts, r.judge(i, txn))
	}
	return r, nil
}

// commit must succeed before any verdict is given, even if nothing has changed.
func (r *round) commit(ctx context.Context, conn *pgx.Conn) error {
	batch := &pgx.Batch{}
	// Also for a retry: the outcome that it found may not have reached a standby.
	batch.Queue(requireFlush)
	if len(r.changes.outcomes) > 0 {
		r.hold.queueAdvance(batch, r.clock)
		r.changes.queue(batch, r.hold.first)
	}
	batch.Queue("COMMIT")
	return conn.SendBatch(ctx, batch).Close()
}

func (r *round) judge(index int, txn *kv.Txn) verdict {
	if known, ok := r.found.outcomes[txn.ID]; ok {
		return known.verdict()
	}
	if known, ok := r.changes.outcomes[txn.ID]; ok {
		return known.verdict()
	}
	// An earlier attempt took a revision above Base, so it would have been found
	// unless Base is below the floor. A Base from the future is of a history that
	// the database has lost, as by a restore.
	if txn.Base < kv.Revision(r.found.floor) || txn.Base > kv.Revision(r.clock) {
		return verdict{err: kv.ErrOutcomeUnknown}
	}
	r.clock = nextRevision(r.clock, r.hold.first)
	// The group may since have emptied an occupied span. But its calls all overlap,
	// so a conflict, which changes nothing, can count as the first of them.
	result := outcome{revision: r.clock, applied: !r.found.occupied[index] && r.holds(txn)}
	r.changes.record(txn, result)
	return result.verdict()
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
