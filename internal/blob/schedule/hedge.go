package schedule

import "time"

const (
	// hedgeShare is the budget: the bytes that may be read twice, for each that is read.
	hedgeShare = 0.05
	// lateShare is how many reads should count as late. It leaves some of the budget for bad times.
	lateShare = 0.03
	// burstBytes is the most that the budget saves up, and requestBytes the least that a read counts as.
	burstBytes, requestBytes = 32 << 20, 256 << 10

	minPatience, minStall = time.Millisecond, 200 * time.Millisecond
	minSlack, maxSlack    = 2, 16
)

type hedges struct {
	budgetBytes float64
	// slack is the multiple of its forecast at which a read is late.
	slack float64
}

func newHedges() hedges { return hedges{budgetBytes: burstBytes, slack: 2 * minSlack} }

// Patience returns when a read is late, and should be hedged by a second if the
// budget allows. That is never before the second would itself have ended. Once it
// has stalled, the second is no longer a hedge but a way round a fault.
func (s *Scheduler) Patience(first, second Forecast) (late, stalled time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	late = max(minPatience, time.Duration(s.hedges.slack*float64(first.Time)), second.Time)
	return late, max(minStall, 4*late)
}

// OnTime notes a read that was not late.
func (s *Scheduler) OnTime(bytes int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hedges.note(bytes, -lateShare)
}

// Late notes a read that is, and reports whether the budget has paid for its hedge.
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

// note moves the slack in small steps, which cancel out when lateShare of the reads are late.
func (h *hedges) note(bytes int, step float64) {
	h.budgetBytes = min(burstBytes, h.budgetBytes+hedgeShare*float64(max(bytes, requestBytes)))
	h.slack = min(max(h.slack*(1+step/16), minSlack), maxSlack)
}
