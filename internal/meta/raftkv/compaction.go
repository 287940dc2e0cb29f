package raftkv

import (
	"cmp"
	"sync/atomic"

	"go.uber.org/zap"
)

// logGrowth counts what was applied since the log was last compacted, and signals
// due at either limit. There is no timer, so an idle store does nothing.
type logGrowth struct {
	limitEntries, limitBytes int64
	entries, bytes           atomic.Int64
	due                      chan struct{}
}

func (g *logGrowth) add(entryBytes int) {
	g.entries.Add(1)
	g.bytes.Add(int64(entryBytes))
	if g.reached() {
		select {
		case g.due <- struct{}{}:
		default:
		}
	}
}

func (g *logGrowth) reached() bool {
	return g.entries.Load() >= g.limitEntries || g.bytes.Load() >= g.limitBytes
}

func (s *Store) compactWhenDue() {
	growth := s.machine.logGrowth
	for {
		select {
		case <-s.ctx.Done():
			return
		case <-growth.due:
		}
		if !growth.reached() {
			continue
		}
		err := s.compactLog()
		if err != nil && s.ctx.Err() == nil {
			s.logger.Warn("the log could not be cut", zap.Error(err))
		}
	}
}

// compactLog flushes the state and deletes the log entries that it covers. A
// node with peers keeps the entries since the previous compaction, so that a
// follower that is slightly behind needs no snapshot.
func (s *Store) compactLog() error {
	s.compacting.Lock()
	defer s.compacting.Unlock()
	s.machine.logGrowth.entries.Store(0)
	kept, err := s.firstToKeep(s.machine.logGrowth.bytes.Swap(0))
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
		// Raft counts TrailingLogs from the end of the log, which keeps moving, so
		// the limit is also given as an index. A snapshot that is opened during
		// this compaction needs its last entry kept.
		kept = max(1, min(cmp.Or(kept, previous), previous))
	}
	if err := s.raft.ReloadConfig(config); err != nil {
		return err
	}
	s.log.keepFrom.Store(kept)
	defer s.log.keepFrom.Store(0)
	return s.raft.Snapshot().Error()
}
