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

// A machine is the replicated state machine. Raft changes it from one
// goroutine; read may be called from any.
type machine struct {
	db  database
	log *raftLog
	// incomingDir holds a snapshot from the leader until it is installed.
	incomingDir string
	logger      *zap.Logger
	windowTxns  int
	growth      *growth
	applying    *watch

	applied position
	window  *window
	recent  recent

	// visible is the revision that Pebble shows, or 0 while that is changing.
	visible atomic.Uint64
	*failure
}

// A receipt is the result of applying an entry.
type receipt struct {
	term     uint64
	verdicts []verdict
	err      error
}

// load takes up the state that is in Pebble.
func (m *machine) load() error {
	cursor, err := newCursor(m.db)
	if err != nil {
		return err
	}
	defer cursor.Close()
	if m.applied, err = cursor.position(); err != nil {
		return err
	}
	if m.window, err = loadWindow(m.db, m.applied, m.windowTxns); err != nil {
		return err
	}
	m.visible.Store(uint64(m.applied.revision))
	m.recent.reset(m.applied.revision)
	return nil
}

// ApplyBatch implements raft.BatchingFSM, which is also given the changes of
// membership. With those in it, the state is at all times a complete snapshot.
func (m *machine) ApplyBatch(entries []*raft.Log) []any {
	receipts := make([]any, len(entries))
	for i, entry := range entries {
		receipts[i] = m.Apply(entry)
	}
	return receipts
}

// Apply implements raft.FSM. It returns a receipt.
func (m *machine) Apply(entry *raft.Log) any {
	defer m.applying.end(m.applying.begin())
	result := receipt{term: entry.Term}
	result.err = m.advance(entry.Index, entry.Term, func(batch *pebble.Batch) (err error) {
		if entry.Type == raft.LogConfiguration {
			return batch.Set([]byte{memberSpace}, append(binary.BigEndian.AppendUint64(nil, entry.Index), entry.Data...), nil)
		}
		result.verdicts, err = m.run(batch, entry.Data)
		return err
	})
	m.growth.add(len(entry.Data))
	return result
}

func (m *machine) run(batch *pebble.Batch, data []byte) ([]verdict, error) {
	u := update{
		before: &prior{machine: m}, batch: batch, window: m.window,
		revisions: make(map[string]kv.Revision, min(len(data)/128, 1024)),
		counters:  map[string]*counter{},
	}
	defer u.close()
	if err := decodeEntry(data, u.run); err != nil {
		return nil, err
	}
	return u.verdicts, u.finish()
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
	next := position{index: index, term: term, revision: m.window.revision(), floor: m.window.floor}
	if err == nil {
		err = batch.Set([]byte{positionSpace}, next.encode(), nil)
	}
	if err == nil {
		m.visible.Store(0)
		err = m.recent.advance(batch, next.revision, func() error { return batch.Commit(pebble.NoSync) })
	}
	if err != nil {
		return m.fail(fmt.Errorf("applying log entry %d: %w", index, err))
	}
	m.applied = next
	m.visible.Store(uint64(next.revision))
	return nil
}
