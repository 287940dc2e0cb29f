package raftkv

import (
	"fmt"
	"slices"
	"time"
)

// A Trouble is a health problem of a voter that can be reached.
type Trouble struct {
	Address string
	// Cause and Advice are whole sentences for an operator, in which "it" is that metaserver.
	Cause, Advice string
	// Warning means that the voter still works fully.
	Warning bool
}

// Troubles lists the voters that answer but are not well: stuck, damaged, low on
// space, or far behind. A node that does not lead knows only of itself. It never
// waits for a disk or a peer.
func (s *Store) Troubles() (troubles []Trouble) {
	silent := s.Silent()
	for _, voter := range s.Voters() {
		var c condition
		f, known := s.follower(voter.ID)
		switch {
		case voter.ID == s.self.ID:
			c = *s.condition.Load()
		case known && !slices.Contains(silent, voter):
			c = s.followerCondition(f)
		}
		if c.Cause != "" {
			troubles = append(troubles, Trouble{Address: string(voter.Address), Cause: c.Cause, Advice: c.Advice, Warning: c.Severity == lowOnSpace || c.Severity == shortOfSpace})
		}
	}
	return troubles
}

// followerCondition returns a follower's condition. Its own report comes first, unless that
// is only a warning and the leader sees it lagging.
func (s *Store) followerCondition(f follower) condition {
	const wait = "Wait for it to catch up, and stop no other metaserver until then."
	own := f.condition()
	switch lag := s.lag(f); {
	case own.Severity >= outOfSpace:
	case f.receiving:
		return condition{Cause: "It is too far behind to follow the log, and is copying the whole catalog from the leader.", Advice: wait}
	case lag > 0 && time.Since(f.progressed) > s.stallTimeout:
		return condition{
			Cause:  fmt.Sprintf("It answers, but has stored no change for more than %v.", s.stallTimeout),
			Advice: "Check its disk and its log, and stop no other metaserver until it has caught up.",
		}
	case s.farBehind(f):
		return condition{Cause: fmt.Sprintf("It is %d log entries behind the leader.", lag), Advice: wait + " If it does not, its disk or network is too slow."}
	}
	return own
}

// lag is the number of entries that a follower lacks.
func (s *Store) lag(f follower) uint64 { return max(s.raft.LastIndex(), f.lastIndex) - f.lastIndex }

func (s *Store) farBehind(f follower) bool {
	lag := s.lag(f)
	return f.receiving || lag > uint64(s.machine.logGrowth.limitEntries) || lag > 0 && time.Since(f.goalSet) > s.stallTimeout
}
