package raftkv

import (
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2"
	"github.com/hashicorp/raft"

	"github.com/flatstore/flatstore/internal/base"
)

// ErrInUse means that another store, in this process or another, has the directory open.
var ErrInUse = errors.New("the directory is in use by another server")

var errClosed = fmt.Errorf("the key-value store is closed: %w", base.ErrUnavailable)

// interrupted returns the error of a call that the watchdog has ended.
func (s *Store) interrupted() error {
	switch {
	case s.ctx.Err() != nil:
		return errClosed
	case s.stalled.Load() && len(s.voters()) > 1:
		return fmt.Errorf("the metaserver at %s is stuck, and as far as it knows %w", s.self.Address, s.notLeader())
	case s.stalled.Load():
		return fmt.Errorf("the metaserver is %w. %s", base.ErrUnavailable, s.condition.Load().Cause)
	}
	return fmt.Errorf("the metaserver at %s is %w: its own disk, or those of most voters, took more than %v over a change",
		s.self.Address, base.ErrUnavailable, s.stallTimeout)
}

func (s *Store) notLeader() error {
	leader := s.Leader()
	if leader.ID == s.self.ID {
		leader = Peer{}
	}
	return &base.NotLeaderError{Leader: string(leader.Address)}
}

// raftError converts an error from Raft to a *base.NotLeaderError, or wraps it
// in base.ErrUnavailable.
func (s *Store) raftError(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, raft.ErrNotLeader), errors.Is(err, raft.ErrLeadershipLost):
		return s.notLeader()
	default:
		return fmt.Errorf("replicating: %w: %w", err, base.ErrUnavailable)
	}
}

// pebbleError wraps Pebble's corruption errors in base.ErrCorrupt.
func pebbleError(err error) error {
	if err != nil && pebble.IsCorruptionError(err) {
		return fmt.Errorf("%w: %w", err, base.ErrCorrupt)
	}
	return err
}

func corrupt(format string, args ...any) error {
	return fmt.Errorf("%s: %w", fmt.Sprintf(format, args...), base.ErrCorrupt)
}
