package raftkv

import (
	"math"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	// tightBytes is the free space below which the store asks not to be grown. It
	// leaves room for the deletes that make more, and for Pebble to compact them.
	tightBytes = 96 << 20
	// lowBytes is the free space below which the operator is warned.
	lowBytes = 1 << 30
)

// space is what is left of a file system, beside the limits for one of its size.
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
	return well
}

// spareBytes is how much can be used before the node is short of space.
func (s space) spareBytes() uint64 { return s.freeBytes - min(s.freeBytes, 2*s.reserveBytes) }

// A gauge has the last measure of the directory's file system, since asking may hang.
type gauge struct{ measured atomic.Pointer[space] }

// record takes a file system that cannot be measured to have room.
func (g *gauge) record(usage vfs.DiskUsage, err error) {
	if err != nil {
		g.measured.Store(&space{freeBytes: math.MaxUint64})
		return
	}
	g.measured.Store(&space{usage.AvailBytes, min(tightBytes, usage.TotalBytes/4), min(lowBytes, usage.TotalBytes/10)})
}

func (g *gauge) last() space { return *g.measured.Load() }

func (s *Store) measureSpace() { s.vitals.space.record(s.diskUsage(s.dir.path(""))) }
