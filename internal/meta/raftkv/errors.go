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

// errDamaged is base.ErrCorrupt, for the store's own files.
var errDamaged = fmt.Errorf("%w", base.ErrCorrupt)

// pebbleError wraps Pebble's corruption errors in base.ErrCorrupt.
func pebbleError(err error) error {
	if err == nil || !pebble.IsCorruptionError(err) {
		return err
	}
	// Pebble joins these details to the error, where they print as a placeholder.
	if info := pebble.ExtractDataCorruptionInfo(err); info != nil {
		err = fmt.Errorf("%s is damaged: %w", info.Path, info.Details)
	}
	return fmt.Errorf("%w: %w", err, errDamaged)
}

func corrupt(format string, args ...any) error {
	return fmt.Errorf("%s: %w", fmt.Sprintf(format, args...), errDamaged)
}

// An advisedError ends with what the operator should do.
type advisedError struct {
	cause  error
	advice string
}

func (e advisedError) Error() string { return e.cause.Error() + ". " + e.advice }
func (e advisedError) Unwrap() error { return e.cause }

// AdviseRepair adds the way out to an error that damage to the store in dir has caused, and returns any
// other error as it is. It names both ways, since a damaged store cannot tell whether it has peers.
func AdviseRepair(err error, dir string) error {
	if _, advised := errors.AsType[advisedError](err); advised || !errors.Is(err, errDamaged) {
		return err
	}
	return advisedError{err, fmt.Sprintf("This server's copy of the catalog is damaged. Check its disk.\n"+
		"If it is the only metaserver, "+restoreFromBackup+"\nIf it is one of several, then "+copyFromLeader, dir, dir)}
}
