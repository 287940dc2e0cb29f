package raftkv

import (
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/raft"
)

// The IDs of the only two snapshots that exist.
const (
	// stateSnapshotID is the live state, as it is when it is listed or opened.
	stateSnapshotID = "state"
	// incomingSnapshotID was received from the leader and is not yet installed.
	incomingSnapshotID = "incoming"
)

// snapshots is a raft.SnapshotStore that keeps no copies: the live state is the
// snapshot. At start-up Raft lists it, gets the durable position, and replays
// only the later entries. For a follower that is behind the log, Raft opens it
// and takes the index from what it opened, so the newest state will do.
type snapshots struct {
	// ctx ends when the store closes.
	ctx     context.Context
	machine *machine

	preparing preparing
	incoming  atomic.Pointer[raft.SnapshotMeta]
}

func (s *snapshots) List() ([]*raft.SnapshotMeta, error) {
	meta, err := s.describe()
	if err != nil || meta.Index == 0 {
		return nil, err
	}
	return []*raft.SnapshotMeta{meta}, nil
}

func (s *snapshots) describe() (*raft.SnapshotMeta, error) {
	cursor, err := newCursor(s.machine.db)
	if err != nil {
		return nil, err
	}
	defer cursor.Close()
	return cursor.snapshotMeta()
}

func (c *cursor) snapshotMeta() (*raft.SnapshotMeta, error) {
	at, err := c.position()
	if err != nil {
		return nil, err
	}
	meta := &raft.SnapshotMeta{Version: raft.SnapshotVersionMax, ID: stateSnapshotID, Index: at.index, Term: at.term}
	index, members, err := c.numberedRecord(memberSpace, nil)
	if index != 0 {
		meta.ConfigurationIndex, meta.Configuration = index, raft.DecodeConfiguration(members)
	}
	return meta, err
}

func (s *snapshots) Open(id string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	if id == incomingSnapshotID {
		file, err := s.machine.db.options.FS.Open(s.machine.spoolPath())
		return s.incoming.Load(), file, err
	}
	cursor, err := newCursor(s.machine.db)
	if err != nil {
		return nil, nil, err
	}
	stream := &outgoing{snapshots: s, cursor: cursor, written: make(chan struct{})}
	meta, err := stream.start()
	if err != nil {
		return nil, nil, errors.Join(err, stream.release())
	}
	return meta, stream, nil
}

// preparing has the index of each snapshot that is open but not yet being sent.
// Measuring a large one can outlast many compactions, which must keep the log
// after it.
type preparing struct {
	mu   sync.Mutex
	open map[*outgoing]uint64
}

func (p *preparing) add(snapshot *outgoing, index uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.open == nil {
		p.open = map[*outgoing]uint64{}
	}
	p.open[snapshot] = index
}

func (p *preparing) remove(snapshot *outgoing) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.open, snapshot)
}

func (p *preparing) indexes() []uint64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Collect(maps.Values(p.open))
}

// An outgoing snapshot is encoded as it is read.
type outgoing struct {
	*io.PipeReader
	snapshots *snapshots
	cursor    cursor
	written   chan struct{}
}

func (o *outgoing) start() (*raft.SnapshotMeta, error) {
	meta, err := o.cursor.snapshotMeta()
	if err != nil {
		return nil, err
	}
	o.snapshots.preparing.add(o, meta.Index)
	// Raft sends the length first, which takes a pass of its own.
	measure := byteCounter{ctx: o.snapshots.ctx}
	if err := writeStream(&measure, o.cursor.Iterator); err != nil {
		return nil, err
	}
	meta.Size = measure.sizeBytes
	reader, writer := io.Pipe()
	o.PipeReader = reader
	go func() {
		defer close(o.written)
		defer context.AfterFunc(o.snapshots.ctx, func() { writer.CloseWithError(errClosed) })()
		writer.CloseWithError(writeStream(writer, o.cursor.Iterator))
	}()
	return meta, nil
}

func (o *outgoing) Read(buf []byte) (int, error) {
	o.snapshots.preparing.remove(o)
	return o.PipeReader.Read(buf)
}

func (o *outgoing) Close() error {
	err := o.PipeReader.Close()
	<-o.written
	return errors.Join(err, o.release())
}

func (o *outgoing) release() error {
	o.snapshots.preparing.remove(o)
	return o.cursor.Close()
}

type byteCounter struct {
	ctx       context.Context
	sizeBytes int64
}

func (m *byteCounter) Write(data []byte) (int, error) {
	m.sizeBytes += int64(len(data))
	return len(data), m.ctx.Err()
}

// Snapshot implements raft.FSM. It captures nothing: closing the sink flushes
// the live state. If that is ahead of the snapshot's index by then, a restart
// only has less to replay.
func (m *machine) Snapshot() (raft.FSMSnapshot, error) { return stateInPlace{}, m.err() }

type stateInPlace struct{}

func (stateInPlace) Persist(raft.SnapshotSink) error { return nil }
func (stateInPlace) Release()                        {}
