package raftkv

import (
	"time"

	"go.uber.org/zap"
)

// handOverWhenUnfit transfers leadership when this node is full or damaged and
// another voter is healthier. With no such voter it goes on leading, since most
// calls still work. A stuck node cannot transfer leadership, so the watchdog
// mutes its transport instead.
func (s *Store) handOverWhenUnfit() {
	var tried time.Time
	s.everyTick(func() {
		// Commits wait during a transfer, so a failed one is not retried at once.
		if time.Since(tried) < s.stallTimeout {
			return
		}
		own := s.condition.Load()
		successor, found := s.successor(own.Severity)
		if !found {
			return
		}
		s.logger.Warn("handing the lead to another metaserver", zap.String("to", string(successor.Address)), zap.String("cause", own.Cause))
		err := s.raft.LeadershipTransferToServer(successor.ID, successor.Address).Error()
		if err != nil {
			s.logger.Warn("the lead could not be handed over", zap.Error(err))
		}
		tried = time.Now()
	})
}

// successor returns the healthiest voter that has caught up, if this node leads and
// should not. That voter must be clearly healthier, or leadership would bounce
// between nodes that are all nearly full.
func (s *Store) successor(own severity) (successor Peer, found bool) {
	var worst severity
	switch own {
	case outOfSpace:
		worst = lowOnSpace
	case damaged:
		worst = outOfSpace
	default:
		return Peer{}, false
	}
	for _, voter := range s.voters() {
		f, known := s.follower(voter.ID)
		if theirs := f.condition().Severity; known && f.answering && !s.farBehind(f) && theirs <= worst {
			successor, found, worst = voter, true, theirs-1
		}
	}
	return successor, found
}
