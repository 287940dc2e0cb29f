package raftkv

import (
	"encoding/binary"
	"fmt"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
	"github.com/hashicorp/raft"
	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// A machine is Raft's state machine (its FSM). Raft changes it from one
// goroutine; read may be called from any.
type machine struct {
	db  database
	log *raftLog
	// incomingDir holds a snapshot from the leader until it is installed.
	incomingDir string
	logger      *zap.Logger
	windowTxns  int
	logGrowth   *logGrowth
	applying    *hangDetector

	applied       position
	outcomeWindow *outcomeWindow
	recordCache   recordCache

	// visible is the revision that Pebble shows, or 0 while that is changing.
	visible atomic.Uint64
	*failure
}

// An applyResult is the result of applying an entry.
type applyResult struct {
	term    uint64
	results []callResult
	err     error
}

// load reads the applied position and the outcome window from Pebble.
func (m *machine) load() error {
	cursor, err := newCursor(m.db)
	if err != nil {
		return err
	}
	defer cursor.Close()
	if m.applied, err = cursor.position(); err != nil {
		return err
	}
	if m.outcomeWindow, err = loadWindow(m.db, m.applied, m.windowTxns); err != nil {
		return err
	}
	m.visible.Store(uint64(m.applied.revision))
	m.recordCache.reset(m.applied.revision)
	return nil
}

// ApplyBatch implements raft.BatchingFSM, so that Raft also passes in changes
// of membership. With those stored, the state is always a complete snapshot.
func (m *machine) ApplyBatch(entries []*raft.Log) []any {
	applyResults := make([]any, len(entries))
	for i, entry := range entries {
		applyResults[i] = m.Apply(entry)
	}
	return applyResults
}

// Apply implements raft.FSM. It returns a receipt.
func (m *machine) Apply(entry *raft.Log) any {
	defer m.applying.end(m.applying.begin())
	result := applyResult{term: entry.Term}
	result.err = m.advance(entry.Index, entry.Term, func(batch *pebble.Batch) (err error) {
		if entry.Type == raft.LogConfiguration {
			return batch.Set([]byte{memberSpace}, append(binary.BigEndian.AppendUint64(nil, entry.Index), entry.Data...), nil)
		}
		result.results, err = m.run(batch, entry.Data)
		return err
	})
	m.logGrowth.add(len(entry.Data))
	return result
}

func (m *machine) run(batch *pebble.Batch, data []byte) ([]callResult, error) {
	u := update{
		before: &priorState{machine: m}, batch: batch, outcomeWindow: m.outcomeWindow,
		revisions: make(map[string]kv.Revision, min(len(data)/128, 1024)),
		counters:  map[string]*counter{},
	}
	defer u.close()
	if err := decodeEntry(data, u.run); err != nil {
		return nil, err
	}
	return u.results, u.finish()
}

// advance writes an entry's changes and its index in one batch, so that
// whatever Pebble has after a crash says where to resume.
func (m *machine) advance(index, term uint64, fill func(*pebble.Batch) error) error {
	if err := m.err(); err != nil || index <= m.applied.index {
		return err
	}
	batch := m.db.NewBatch()
	defer batch.Close()
	err := fill(batch)
	next := position{index: index, term: term, revision: m.outcomeWindow.revision(), floor: m.outcomeWindow.floor}
	if err == nil {
		err = batch.Set([]byte{positionSpace}, next.encode(), nil)
	}
	if err == nil {
		m.visible.Store(0)
		err = m.recordCache.advance(batch, next.revision, func() error { return batch.Commit(pebble.NoSync) })
	}
	if err != nil {
		return m.fail(fmt.Errorf("applying log entry %d: %w", index, err))
	}
	m.applied = next
	m.visible.Store(uint64(next.revision))
	return nil
}
