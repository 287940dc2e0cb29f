package raftkv

import (
	"errors"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/raft"
)

func (s *snapshots) Create(version raft.SnapshotVersion, index, term uint64, members raft.Configuration,
	membersIndex uint64, _ raft.Transport,
) (raft.SnapshotSink, error) {
	return &sink{snapshots: s, meta: raft.SnapshotMeta{
		Version: version, ID: stateSnapshotID, Index: index, Term: term,
		Configuration: members, ConfigurationIndex: membersIndex,
	}}, nil
}

// A sink has two uses. If Raft writes to it, it spools a snapshot from the
// leader to a file. If not, Raft is snapshotting this node's own state, and
// Close flushes that. Raft deletes log entries only after Close.
type sink struct {
	snapshots *snapshots
	meta      raft.SnapshotMeta
	spool     vfs.File
}

func (s *sink) ID() string { return s.meta.ID }

func (s *sink) Write(data []byte) (written int, err error) {
	if s.spool == nil {
		if s.spool, err = s.snapshots.machine.createSpool(); err != nil {
			return 0, err
		}
		s.meta.ID = incomingSnapshotID
	}
	written, err = s.spool.Write(data)
	s.meta.Size += int64(written)
	return written, err
}

func (s *sink) Close() error {
	if s.spool != nil {
		// The spool needs no sync: the leader is answered only after the snapshot
		// is installed.
		s.snapshots.incoming.Store(&s.meta)
		return s.spool.Close()
	}
	machine := s.snapshots.machine
	if err := machine.db.flush(); err != nil {
		return err
	}
	return machine.log.raiseMark(flushedMark, s.meta.Index)
}

func (s *sink) Cancel() error {
	if s.spool == nil {
		return nil
	}
	return errors.Join(s.spool.Close(), s.snapshots.machine.clearIncoming())
}
