package schedule

import (
	"time"

	"github.com/flatstore/flatstore/tlt"
)

// A boundary is the widest domain of a disk that the reader is not in.
type boundary struct {
	level  tlt.Level
	domain tlt.Domain
}

func boundaryOf(here, there tlt.Domain) boundary {
	switch {
	case here.Site != there.Site:
		return boundary{tlt.SiteLevel, tlt.Domain{Site: there.Site}}
	case here.Rack != there.Rack:
		return boundary{tlt.RackLevel, tlt.Domain{Site: there.Site, Rack: there.Rack}}
	case here.Host != there.Host:
		return boundary{tlt.HostLevel, there}
	}
	return boundary{tlt.DiskLevel, there}
}

// untried is the assumed speed across a boundary that has not been measured. It
// is optimistic, so that the link gets tried.
func (b boundary) untried() speed {
	const gigabit = 8e-9
	switch b.level {
	case tlt.SiteLevel:
		return speed{latency: 5e-3, pace: gigabit / 2}
	case tlt.RackLevel:
		return speed{latency: 0.5e-3, pace: gigabit / 5}
	case tlt.HostLevel:
		return speed{latency: 0.2e-3, pace: gigabit / 10}
	}
	return speed{latency: 0.05e-3, pace: gigabit / 20}
}

func untriedDisk() speed { return speed{latency: 0.1e-3, pace: 1e-9} }

// A link is what all the paths across one boundary share.
type link struct {
	stage
	untried speed
	queue   queue
}

// A path leads to one host.
type path struct {
	stage
	domain tlt.Domain
	link   *link
}

func (p *path) speed(now time.Time) speed {
	return p.stage.speed(now, p.link.speed(now, p.link.untried))
}

type disk struct {
	stage
	path *path
	// queue has this reader's reads in flight. foreign is the other load that the
	// disk last reported.
	queue   queue
	foreign report
	// heardAt is the time of the disk's last answer, or of the first request
	// since it was idle.
	heardAt, failedAt time.Time
}

const (
	// A disk that has just failed a read counts as taking this long. That halves every second.
	failedTime = 10 * time.Second
	// A report of load is soon out of date.
	reportHalfLife = 200 * time.Millisecond
)

// minReadTime returns a lower bound on the time of a read from a disk that has
// stopped answering, or has just failed.
func (d *disk) minReadTime(now time.Time) (least time.Duration) {
	if d.queue.reads > 0 {
		least = now.Sub(d.heardAt)
	}
	if !d.failedAt.IsZero() {
		least = max(least, time.Duration(float64(failedTime)*remaining(now.Sub(d.failedAt), time.Second)))
	}
	return least
}

func (s *Scheduler) disk(id tlt.DiskID) *disk {
	d, domain := s.disks[id], s.domainOf(id)
	if d != nil && d.path.domain == domain {
		return d
	}
	if s.paths[domain] == nil {
		across := boundaryOf(s.here, domain)
		if s.links[across] == nil {
			s.links[across] = &link{untried: across.untried()}
		}
		s.paths[domain] = &path{domain: domain, link: s.links[across]}
	}
	s.disks[id] = &disk{path: s.paths[domain]}
	return s.disks[id]
}

// A queue is the transfers under way on a disk or a link.
type queue struct{ reads, bytes float64 }

func (q queue) plus(other queue) queue { return queue{q.reads + other.reads, q.bytes + other.bytes} }

func (q queue) times(factor float64) queue { return queue{q.reads * factor, q.bytes * factor} }

// overlap returns how many of the queue's bytes are transferred during a new
// read of the given size.
func (q queue) overlap(bytes int) float64 { return min(q.bytes, q.reads*float64(bytes)) }

type report struct {
	queue
	at time.Time
}

func (r report) faded(now time.Time) queue {
	if r.reads == 0 {
		return queue{}
	}
	return r.times(remaining(now.Sub(r.at), reportHalfLife))
}
