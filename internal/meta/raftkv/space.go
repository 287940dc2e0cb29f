package raftkv

import (
	"math"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	// maxReserveBytes is the free space below which reads report LowOnSpace, so that
	// the catalog stops growing. It leaves room for deletes, and for Pebble to
	// compact them.
	maxReserveBytes = 96 << 20
	// maxWarningBytes is the free space below which the operator is warned.
	maxWarningBytes = 1 << 30
)

// space is a file system's free space, with the thresholds for its size.
type space struct{ freeBytes, reserveBytes, warningBytes uint64 }

func (s space) severity() severity {
	switch {
	case s.freeBytes < s.reserveBytes:
		return outOfSpace
	case s.freeBytes < 2*s.reserveBytes:
		return shortOfSpace
	case s.freeBytes < s.warningBytes:
		return lowOnSpace
	}
	return healthy
}

// spareBytes is how much can be used before the node is short of space.
func (s space) spareBytes() uint64 { return s.freeBytes - min(s.freeBytes, 2*s.reserveBytes) }

// A spaceGauge holds the last measurement of free space, so that readers never call
// statfs, which may hang.
type spaceGauge struct{ measured atomic.Pointer[space] }

// record stores a measurement. A file system that cannot be measured is assumed
// to have room.
func (g *spaceGauge) record(usage vfs.DiskUsage, err error) {
	if err != nil {
		g.measured.Store(&space{freeBytes: math.MaxUint64})
		return
	}
	g.measured.Store(&space{usage.AvailBytes, min(maxReserveBytes, usage.TotalBytes/4), min(maxWarningBytes, usage.TotalBytes/10)})
}

func (g *spaceGauge) last() space { return *g.measured.Load() }

func (s *Store) measureSpace() { s.diskHealth.space.record(s.diskUsage(s.dir.path(""))) }
