package raftkv

import (
	"time"

	"go.uber.org/zap"
)

const longestTick = 100 * time.Millisecond

// vitals are what the parts of a node record about its disk, for the watchdog to judge.
type vitals struct {
	// writes has each write of the log or the state. Reads has each read of the
	// state, and each entry that is being applied, since readers may wait for that.
	writes, reads *watch
	descriptors   descriptors
	damage        damage
	space         gauge
}

func newVitals() *vitals { return &vitals{writes: newWatch(), reads: newWatch()} }

func (s *Store) tickInterval() time.Duration { return min(longestTick, s.stallTimeout/10) }

// everyTick calls do until the store closes.
func (s *Store) everyTick(do func()) {
	ticker := time.NewTicker(s.tickInterval())
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			do()
		case <-s.ctx.Done():
			return
		}
	}
}

// watchdog ends the waits that have lasted too long, and all of them when the
// store closes. It does no I/O, and takes no lock that is held across any.
func (s *Store) watchdog() {
	s.everyTick(s.examine)
	for _, waits := range []*watch{s.vitals.reads, s.commits.batches, s.confirmations.batches} {
		waits.setAlarm(true)
	}
}

func (s *Store) examine() {
	limitTicks := int64(s.stallTimeout / s.tickInterval())
	cannotRead, cannotWrite := s.vitals.reads.tick(limitTicks), s.vitals.writes.tick(limitTicks)
	stalled := cannotRead || cannotWrite
	now := s.diagnose(stalled)

	// Raft sends heartbeats whatever its disk does, so the others would never
	// replace this node. And it cannot be asked to step down, since it is stuck.
	s.transport.muted.Store(now.Severity == stuck)
	s.publish(now)
	s.stalled.Store(stalled)
	s.vitals.reads.setAlarm(cannotRead)
	for _, batches := range []*watch{s.commits.batches, s.confirmations.batches} {
		overdue := batches.tick(limitTicks)
		batches.setAlarm(overdue || stalled)
	}
	s.transport.followers.setGoals(s.raft.LastIndex())
}

// publish has this node's condition reported, here and to the leader.
func (s *Store) publish(now condition) {
	before := s.condition.Load()
	if now == *before {
		return
	}
	s.condition.Store(&now)
	s.transport.report.Store(new(now.encode()))
	// The log may be on the disk that hangs.
	switch now.Severity {
	case before.Severity:
	case well:
		s.workers.Go(func() { s.logger.Info("this metaserver is well again") })
	default:
		s.workers.Go(func() {
			s.logger.Warn("this metaserver is not well", zap.String("cause", now.Cause), zap.String("advice", now.Advice))
		})
	}
}
