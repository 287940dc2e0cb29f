package raftkv

import (
	"sync/atomic"

	"go.uber.org/zap"
)

// catchUpAllowance is how many times its usual growth the log may reach while
// a follower is taking a snapshot.
const catchUpAllowance = 16

// shippingAllowance is the same for a log that waits to be shipped. Past it, the copy needs a new snapshot.
const shippingAllowance = 64

// growth measures what was applied since the log was last cut. No timer is
// involved, so an idle store does nothing.
type growth struct {
	limitEntries, limitBytes int64
	entries, bytes           atomic.Int64
	due                      chan struct{}
}

func (g *growth) add(entryBytes int) {
	g.entries.Add(1)
	g.bytes.Add(int64(entryBytes))
	if g.reached(1) {
		select {
		case g.due <- struct{}{}:
		default:
		}
	}
}

func (g *growth) reached(times int64) bool {
	return g.entries.Load() >= times*g.limitEntries || g.bytes.Load() >= times*g.limitBytes
}

func (s *Store) cutWhenDue() {
	growth := s.machine.growth
	for {
		select {
		case <-s.ctx.Done():
			return
		case <-growth.due:
		}
		if !growth.reached(1) || s.snapshots.followerCatchingUp() && !growth.reached(catchUpAllowance) {
			continue
		}
		growth.entries.Store(0)
		growth.bytes.Store(0)
		if err := s.cut(); err != nil {
			s.logger.Warn("the log could not be cut", zap.Error(err))
		}
	}
}

// cut flushes the state and shortens the log. With peers it keeps the entries
// since the cut before, so that a follower a little behind needs no snapshot.
func (s *Store) cut() error {
	s.cutting.Lock()
	defer s.cutting.Unlock()
	config := s.raft.ReloadableConfig()
	config.TrailingLogs = 1
	if len(s.members()) > 1 {
		previous, err := s.log.mark(flushedMark)
		if err != nil {
			return err
		}
		config.TrailingLogs += max(s.raft.LastIndex(), previous) - previous
	}
	if err := s.raft.ReloadConfig(config); err != nil {
		return err
	}
	if err := s.keepUnshipped(); err != nil {
		return err
	}
	defer s.log.kept.Store(0)
	return s.raft.Snapshot().Error()
}

func (s *Store) keepUnshipped() error {
	s.cuts = append(s.cuts[max(0, len(s.cuts)-shippingAllowance):], s.raft.LastIndex())
	first, wanted, err := s.machine.firstUnshipped()
	if wanted && (len(s.cuts) <= shippingAllowance || first >= s.cuts[0]) {
		s.log.kept.Store(first)
	}
	return err
}
