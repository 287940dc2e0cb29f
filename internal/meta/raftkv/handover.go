package raftkv

import (
	"time"

	"go.uber.org/zap"
)

// handOverWhenUnfit passes the lead on while this node is full or damaged, and
// another voter is not. With no such voter it goes on leading, since most calls
// still work. A node that is stuck cannot do even this, and is muted instead.
func (s *Store) handOverWhenUnfit() {
	var tried time.Time
	s.everyTick(func() {
		// Commits wait while it is tried, so one that fails is not repeated at once.
		if time.Since(tried) < s.stallTimeout {
			return
		}
		own := s.condition.Load()
		heir, found := s.heir(own.Severity)
		if !found {
			return
		}
		s.logger.Warn("handing the lead to another metaserver", zap.String("to", string(heir.Address)), zap.String("cause", own.Cause))
		err := s.raft.LeadershipTransferToServer(heir.ID, heir.Address).Error()
		if err != nil {
			s.logger.Warn("the lead could not be handed over", zap.Error(err))
		}
		tried = time.Now()
	})
}

// heir returns the fittest voter that has caught up, if this node leads and
// should not. It must be clearly fitter, or the lead would pass to and fro
// between nodes that are all nearly full.
func (s *Store) heir(own severity) (heir Peer, found bool) {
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
			heir, found, worst = voter, true, theirs-1
		}
	}
	return heir, found
}
