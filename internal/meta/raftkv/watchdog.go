package raftkv

import (
	"time"

	"go.uber.org/zap"
)

const longestTick = 100 * time.Millisecond

// diskHealth are the measurements of a node's disk that the watchdog examines.
type diskHealth struct {
	// writes times each write of the log or the state. reads times each read of
	// the state, and the applying of each entry, since readers may wait for that.
	writes, reads *hangDetector
	descriptors   descriptors
	damage        damage
	space         spaceGauge
	paths         pathWatch
}

func newDiskHealth() *diskHealth {
	return &diskHealth{writes: newHangDetector(), reads: newHangDetector()}
}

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

// watchdog fails the calls that have waited too long, and all waiting calls
// when the store closes. It does no I/O, and takes no lock that is held across
// I/O.
func (s *Store) watchdog() {
	s.everyTick(s.checkHealth)
	for _, waits := range []*hangDetector{s.diskHealth.reads, s.commits.batches, s.confirmations.batches} {
		waits.setAlarm(true)
	}
}

func (s *Store) checkHealth() {
	limitTicks := int64(s.stallTimeout / s.tickInterval())
	cannotRead, cannotWrite := s.diskHealth.reads.tick(limitTicks), s.diskHealth.writes.tick(limitTicks)
	stalled := cannotRead || cannotWrite
	now := s.diagnose(stalled)

	// Raft sends heartbeats even if its disk hangs, so the others would never
	// replace a stuck leader. Its main loop is blocked, so it cannot be asked to
	// step down. Muting the transport makes the others elect a new leader.
	s.transport.muted.Store(now.Severity == stuck)
	s.publish(now)
	s.stalled.Store(stalled)
	s.diskHealth.reads.setAlarm(cannotRead)
	for _, batches := range []*hangDetector{s.commits.batches, s.confirmations.batches} {
		overdue := batches.tick(limitTicks)
		batches.setAlarm(overdue || stalled)
	}
	s.transport.followers.setGoals(s.raft.LastIndex())
}

// publish stores this node's condition for Troubles, and for its replies to the
// leader's heartbeats.
func (s *Store) publish(now condition) {
	before := s.condition.Load()
	if now == *before {
		return
	}
	s.condition.Store(&now)
	s.transport.report.Store(new(now.encode()))
	// Log from another goroutine: the log file may be on the disk that hangs.
	switch now.Severity {
	case before.Severity:
	case healthy:
		s.workers.Go(func() { s.logger.Info("this metaserver is well again") })
	default:
		s.workers.Go(func() {
			s.logger.Warn("this metaserver is not well", zap.String("cause", now.Cause), zap.String("advice", now.Advice))
		})
	}
}
