// Package schedule decides which disk a read should go to, after Mayflower
// (Rizvi et al., University of Waterloo): the nearest replica is often not the
// fastest.
//
// A read passes through two stages, the disk and the network path. Each has a
// latency and a pace, in seconds per byte. Both are measured from the reads
// themselves: a tractserver says how long it took and how busy it was, and the
// rest of the time is the path's. The topology says which paths share a link,
// and what to expect of a path that has not been used. Mayflower asks a network
// controller; this needs none.
//
// schedule.go ranks replicas, split.go divides a read among them, and hedge.go
// decides when to read twice. flight.go measures each read, stage.go keeps the
// averages, and topology.go models disks, paths and links.
package schedule

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/flatstore/flatstore/tlt"
)

// A Scheduler is one reader's knowledge of a cluster. It is safe for concurrent use.
type Scheduler struct {
	here     tlt.Domain
	domainOf func(tlt.DiskID) tlt.Domain

	mu    sync.Mutex
	disks map[tlt.DiskID]*disk
	paths map[tlt.Domain]*path
	links map[boundary]*link
	// fleet averages all disks. It stands in for a disk that has not been used
	// lately.
	fleet  stage
	hedges hedges
}

// New returns the scheduler of a reader in the failure domain here.
func New(here tlt.Domain, domainOf func(tlt.DiskID) tlt.Domain) *Scheduler {
	return &Scheduler{
		here: here, domainOf: domainOf, hedges: newHedges(),
		disks: map[tlt.DiskID]*disk{}, paths: map[tlt.Domain]*path{}, links: map[boundary]*link{},
	}
}

// A Forecast is what a read is expected to take.
type Forecast struct {
	// Time is the read's own duration. Cost adds the delay that it would cause to
	// the reads in flight.
	Time, Cost time.Duration
	// Alone is its time if nothing else were under way.
	Alone time.Duration
	// onLink is how long its bytes alone would keep the link busy.
	onLink time.Duration
}

// With returns the forecast of two reads made together, assuming that they
// share a link.
func (f Forecast) With(other Forecast) Forecast {
	return Forecast{
		Time:   max(f.Time+other.onLink, other.Time+f.onLink),
		Cost:   max(f.Cost+other.onLink, other.Cost+f.onLink),
		Alone:  max(f.Alone+other.onLink, other.Alone+f.onLink),
		onLink: f.onLink + other.onLink,
	}
}

// A Choice is a slot, and the forecast of a read from it.
type Choice struct {
	tlt.Slot
	Forecast
	link *link
}

// Rank returns slots in the order in which to try them for a read of the given
// size: current slots, cheapest first, then filling slots. Away slots come
// last: any write-once data that they can still supply is valid.
func (s *Scheduler) Rank(slots []tlt.Slot, bytes int) []Choice {
	choices, now := make([]Choice, len(slots)), time.Now()
	s.mu.Lock()
	for i, slot := range slots {
		d := s.disk(slot.Disk)
		choices[i] = Choice{slot, s.forecast(d, bytes, now), d.path.link}
	}
	s.mu.Unlock()
	rank := [...]int{tlt.Current: 0, tlt.Filling: 1, tlt.Away: 2}
	slices.SortStableFunc(choices, func(a, b Choice) int {
		return cmp.Or(cmp.Compare(rank[a.State], rank[b.State]), cmp.Compare(a.Cost, b.Cost))
	})
	return choices
}

func (s *Scheduler) forecast(d *disk, bytes int, now time.Time) Forecast {
	atDisk, onPath := d.speed(now, s.fleet.speed(now, untriedDisk())), d.path.speed(now)
	own := atDisk.alone(bytes) + onPath.alone(bytes)
	// Under fair sharing, a read delays the others by as much as they delay it.
	busy := d.queue.plus(d.foreign.faded(now))
	shared := atDisk.latency*busy.reads + atDisk.pace*busy.overlap(bytes) + onPath.pace*d.path.link.queue.overlap(bytes)
	trouble := d.minReadTime(now)
	return Forecast{
		Time: max(seconds(own+shared), trouble), Cost: max(seconds(own+2*shared), trouble),
		Alone: seconds(own), onLink: seconds(onPath.pace * float64(bytes)),
	}
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }
