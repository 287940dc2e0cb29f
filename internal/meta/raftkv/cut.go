package raftkv

import (
	"cmp"
	"sync/atomic"

	"go.uber.org/zap"
)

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
	if g.reached() {
		select {
		case g.due <- struct{}{}:
		default:
		}
	}
}

func (g *growth) reached() bool {
	return g.entries.Load() >= g.limitEntries || g.bytes.Load() >= g.limitBytes
}

func (s *Store) cutWhenDue() {
	growth := s.machine.growth
	for {
		select {
		case <-s.ctx.Done():
			return
		case <-growth.due:
		}
		if !growth.reached() {
			continue
		}
		err := s.cut()
		if err != nil && s.ctx.Err() == nil {
			s.logger.Warn("the log could not be cut", zap.Error(err))
		}
	}
}

// cut flushes the state and shortens the log. With peers it keeps the entries
// since the cut before, so that a follower a little behind needs no snapshot.
func (s *Store) cut() error {
	s.cutting.Lock()
	defer s.cutting.Unlock()
	s.machine.growth.entries.Store(0)
	kept, err := s.firstToKeep(s.machine.growth.bytes.Swap(0))
	if err != nil {
		return err
	}
	config := s.raft.ReloadableConfig()
	config.TrailingLogs = 1
	if len(s.members()) > 1 {
		previous, err := s.log.mark(flushedMark)
		if err != nil {
			return err
		}
		config.TrailingLogs += max(s.raft.LastIndex(), previous) - previous
		// Raft counts from the end, which moves. A snapshot that is opened during this cut needs its last entry kept.
		kept = max(1, min(cmp.Or(kept, previous), previous))
	}
	if err := s.raft.ReloadConfig(config); err != nil {
		return err
	}
	s.log.kept.Store(kept)
	defer s.log.kept.Store(0)
	return s.raft.Snapshot().Error()
}
