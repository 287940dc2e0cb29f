package schedule

import (
	"time"

	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// A Flight is a read in flight. End it with exactly one call of Succeed,
// Abandon, Miss or Fail.
type Flight struct {
	scheduler *Scheduler
	disk      *disk
	bytes     int
	began     time.Time
	// atDisk and onLink are this reader's other reads that were in flight at the
	// start.
	atDisk, onLink queue
}

// Begin counts a read of so many bytes as under way.
func (s *Scheduler) Begin(id tlt.DiskID, bytes int) Flight {
	now := time.Now()
	s.mu.Lock()
	defer s.mu.Unlock()
	d := s.disk(id)
	f := Flight{scheduler: s, disk: d, bytes: bytes, began: now, atDisk: d.queue, onLink: d.path.link.queue}
	if d.queue.reads == 0 {
		d.heardAt = now
	}
	f.count(1)
	return f
}

func (f Flight) count(sign float64) {
	own, link := queue{1, float64(f.bytes)}.times(sign), f.disk.path.link
	f.disk.queue, link.queue = f.disk.queue.plus(own), link.queue.plus(own)
}

// end removes the flight from the queues, and then calls learn under the lock.
func (f Flight) end(learn func(now time.Time)) {
	now := time.Now()
	f.scheduler.mu.Lock()
	defer f.scheduler.mu.Unlock()
	f.count(-1)
	learn(now)
}

// Succeed ends a read that has all its bytes.
func (f Flight) Succeed(load wire.Load) {
	f.end(func(now time.Time) {
		s, d, path := f.scheduler, f.disk, f.disk.path
		met := queue{float64(load.Transfers), float64(load.Bytes)}
		d.heardAt, d.failedAt = now, time.Time{}
		d.foreign = report{queue{max(0, met.reads-f.atDisk.reads), max(0, met.bytes-f.atDisk.bytes)}, now}

		usual := s.fleet.speed(now, untriedDisk())
		atDisk := f.passage(load.Took, met)
		d.learn(now, atDisk, d.speed(now, usual))
		s.fleet.learn(now, atDisk, usual)

		onPath := f.passage(max(0, now.Sub(f.began)-load.Took), f.onLink.plus(path.link.queue).times(0.5))
		// Network round trips overlap, whereas a disk serves its requests one by
		// one.
		onPath.turns = 1
		expected := path.speed(now)
		path.learn(now, onPath, expected)
		path.link.learn(now, onPath, expected)
	})
}

func (f Flight) passage(took time.Duration, others queue) passage {
	return passage{took.Seconds(), 1 + others.reads, float64(f.bytes) + others.overlap(f.bytes), f.bytes <= smallBytes}
}

// Abandon ends a read that the caller stopped waiting for. If it was already
// late, the delay is charged to the disk, since no reply says where the time
// went.
func (f Flight) Abandon() {
	f.end(func(now time.Time) {
		s, d, waited := f.scheduler, f.disk, now.Sub(f.began)
		expected := d.speed(now, s.fleet.speed(now, untriedDisk()))
		onPath := d.path.speed(now)
		atDisk := f.passage(waited-seconds(onPath.alone(f.bytes)+onPath.pace*f.onLink.overlap(f.bytes)), f.atDisk)
		if atDisk.seconds > expected.latency*atDisk.turns+expected.pace*atDisk.bytes {
			d.learn(now, atDisk, expected)
		}
	})
}

// Miss ends a read whose disk has answered that it lacks the bytes.
func (f Flight) Miss() { f.end(func(now time.Time) { f.disk.heardAt = now }) }

// Fail ends a read whose disk could not be reached.
func (f Flight) Fail() { f.end(func(now time.Time) { f.disk.failedAt = now }) }
