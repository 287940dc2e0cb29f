package schedule

import (
	"slices"
	"time"

	"github.com/flatstore/flatstore/tlt"
)

const (
	// UnitBytes is the unit in which a read is split.
	UnitBytes = 256 << 10
	// minSplitTime is the shortest read for which extra requests are worth their
	// cost.
	minSplitTime = 4 * time.Millisecond
)

// A Share is the part of a read that goes to one of the choices.
type Share struct{ Choice, Bytes int }

// Split divides a read among ranked replicas so that the parts finish together.
// It returns nil unless that saves a quarter of the cost. Replicas behind the
// same link are no faster together, so only the best of them is used.
func (s *Scheduler) Split(choices []Choice, bytes int) (shares []Share, forecast Forecast) {
	if bytes < 2*UnitBytes || choices[0].Time < minSplitTime {
		return nil, Forecast{}
	}
	for i, choice := range choices {
		if choice.State == tlt.Current && slices.IndexFunc(choices, func(c Choice) bool { return c.link == choice.link }) == i {
			shares = append(shares, Share{Choice: i})
		}
	}
	now := time.Now()
	s.mu.Lock()
	defer s.mu.Unlock()
	for left := bytes; left > 0 && len(shares) > 1; left -= UnitBytes {
		unit, best, least := min(left, UnitBytes), 0, Forecast{}
		for i, share := range shares {
			if with := s.forecast(s.disk(choices[share.Choice].Disk), share.Bytes+unit, now); i == 0 || with.Cost < least.Cost {
				best, least = i, with
			}
		}
		shares[best].Bytes += unit
		forecast = Forecast{Time: max(forecast.Time, least.Time), Cost: max(forecast.Cost, least.Cost)}
	}
	shares = slices.DeleteFunc(shares, func(share Share) bool { return share.Bytes == 0 })
	if len(shares) < 2 || 4*forecast.Cost > 3*choices[0].Cost {
		return nil, Forecast{}
	}
	// The share with the odd bytes goes last, so that every share begins at a whole unit.
	slices.SortStableFunc(shares, func(a, b Share) int { return a.Bytes%UnitBytes - b.Bytes%UnitBytes })
	return shares, forecast
}
