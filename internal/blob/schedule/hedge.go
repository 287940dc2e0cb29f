package schedule

import "time"

const (
	// hedgeShare is the budget for hedged reads, as a fraction of all bytes read.
	hedgeShare = 0.05
	// lateShare is the fraction of reads that should count as late. It is below
	// hedgeShare, so that the budget builds up a reserve.
	lateShare = 0.03
	// burstBytes is the most that the budget saves up, and requestBytes the least that a read counts as.
	burstBytes, requestBytes = 32 << 20, 256 << 10

	minHedgeDelay, minStall = time.Millisecond, 200 * time.Millisecond
	minSlack, maxSlack      = 2, 16
)

type hedges struct {
	budgetBytes float64
	// slack is the multiple of its forecast at which a read is late.
	slack float64
}

func newHedges() hedges { return hedges{budgetBytes: burstBytes, slack: 2 * minSlack} }

// HedgeDelays returns two delays for a read that has a second choice. After late,
// the read should be hedged, if the budget allows; late is never less than the
// second read would take. After stalled, the first disk is presumed faulty, and
// the second read is made whatever the budget.
func (s *Scheduler) HedgeDelays(first, second Forecast) (late, stalled time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	late = max(minHedgeDelay, time.Duration(s.hedges.slack*float64(first.Time)), second.Time)
	return late, max(minStall, 4*late)
}

// OnTime notes a read that was not late.
func (s *Scheduler) OnTime(bytes int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hedges.note(bytes, -lateShare)
}

// Late records a late read, and reports whether the budget allows a hedge. If
// so, it charges the budget.
func (s *Scheduler) Late(bytes int) (hedge bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hedges.note(bytes, 1-lateShare)
	price := float64(max(bytes, requestBytes))
	hedge = s.hedges.budgetBytes >= price
	if hedge {
		s.hedges.budgetBytes -= price
	}
	return hedge
}

// note adds to the budget, and adjusts the slack in small steps that cancel out
// when lateShare of the reads are late.
func (h *hedges) note(bytes int, step float64) {
	h.budgetBytes = min(burstBytes, h.budgetBytes+hedgeShare*float64(max(bytes, requestBytes)))
	h.slack = min(max(h.slack*(1+step/16), minSlack), maxSlack)
}
