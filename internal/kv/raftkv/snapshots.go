package raftkv

import (
	"context"
	"errors"
	"io"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
)

// The snapshots that there can be.
const (
	// stateSnapshotID is the live state, as it is when it is listed or opened.
	stateSnapshotID = "state"
	// incomingSnapshotID was received from the leader and is not yet installed.
	incomingSnapshotID = "incoming"
)

// snapshots is a raft.SnapshotStore that keeps no copy of the state. Raft lists
// it at a start, when the state is just what was durable, and so replays only
// the entries after that. It opens it for a follower that is behind the log,
// and takes the index from what it opened, so the newest state serves.
type snapshots struct {
	// ctx ends when the store closes.
	ctx     context.Context
	machine *machine

	sending  atomic.Int32
	lastSent atomic.Pointer[time.Time]
	incoming atomic.Pointer[raft.SnapshotMeta]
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
	index, members, err := c.numbered(memberSpace, nil)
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
	s.sending.Add(1)
	stream := &outgoing{snapshots: s, cursor: cursor, written: make(chan struct{})}
	meta, err := stream.start()
	if err != nil {
		return nil, nil, errors.Join(err, stream.release())
	}
	return meta, stream, nil
}

// catchUpTime is how long a follower has, after a snapshot, to fetch the
// entries that follow it.
const catchUpTime = 10 * time.Second

// followerCatchingUp reports whether a cut could force a follower to start again.
func (s *snapshots) followerCatchingUp() bool {
	lastSent := s.lastSent.Load()
	return s.sending.Load() > 0 || lastSent != nil && time.Since(*lastSent) < catchUpTime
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
	// Raft sends the length first, which takes a pass of its own.
	measure := measurer{ctx: o.snapshots.ctx}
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

func (o *outgoing) Close() error {
	err := o.PipeReader.Close()
	<-o.written
	return errors.Join(err, o.release())
}

func (o *outgoing) release() error {
	o.snapshots.lastSent.Store(new(time.Now()))
	o.snapshots.sending.Add(-1)
	return o.cursor.Close()
}

type measurer struct {
	ctx       context.Context
	sizeBytes int64
}

func (m *measurer) Write(data []byte) (int, error) {
	m.sizeBytes += int64(len(data))
	return len(data), m.ctx.Err()
}

// Snapshot implements raft.FSM. There is nothing to capture: a state that has
// moved on by the time that it is flushed only has less to replay.
func (m *machine) Snapshot() (raft.FSMSnapshot, error) { return stateInPlace{}, m.err() }

type stateInPlace struct{}

func (stateInPlace) Persist(raft.SnapshotSink) error { return nil }
func (stateInPlace) Release()                        {}
