// Package space decides which blocks of a disk are used next, and keeps a
// file no larger than it needs to be. Nothing here is stored: free space is
// whatever recovery finds no owner for.
package space

import (
	"fmt"
	"sync"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/device"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
)

// A Priority says how far into the reserve an allocation may reach.
type Priority int

const (
	// Ordinary leaves the whole reserve.
	Ordinary Priority = iota
	// Repair leaves only what Metadata needs.
	Repair
	// Metadata may take the last block.
	Metadata
)

const (
	mebibyte = 1 << 20 / format.BlockBytes
	// The reserves for repair and for metadata are each 1/share of the disk, up
	// to a maximum.
	repairShare, maxRepairBlocks     = 32, 1024 * mebibyte
	metadataShare, maxMetadataBlocks = 16, 16 * mebibyte
	// runBlocks is the room sought for small tracts, so that one write carries many.
	runBlocks = 64
)

// Backing is the part of a device that the allocator uses.
type Backing interface {
	Reserve(offset, length int64) error
	Punch(offset, length int64) error
	Info() (device.Info, error)
}

// Limits bound a disk's size. Zero is no bound.
type Limits struct {
	MaxBytes int64
	// KeepFreeBytes is what a file leaves of its file system.
	KeepFreeBytes int64
}

// An Allocator is safe for concurrent use.
type Allocator struct {
	backing        Backing
	isFile         bool
	limitBlocks    int64
	keepFreeBlocks int64

	// resizing is held, before mu, across each call to the file system. Blocks
	// that are moving between ready and holes are in neither set, so they cannot
	// be allocated while they are punched. For the same reason, only the holder
	// of resizing may conclude that the disk is full.
	resizing sync.Mutex

	mu sync.Mutex
	// Free blocks are either ready to use, or are holes in the file, which the
	// file system must allocate first.
	ready, holes *set
	takenBlocks  int64
	// growingBlocks are on their way from holes to ready, and trimmingBlocks on the way back.
	growingBlocks, trimmingBlocks int64
	// systemBlocks is what the file system had available when last asked.
	systemBlocks int64
	// next is where the last allocation ended.
	next int64
	// unneededBlocks is the low-water mark of ready blocks since StartTrimPeriod.
	unneededBlocks int64
}

// New returns an allocator of all the blocks from format.DataStart on, except
// taken, which are disjoint and sorted.
func New(backing Backing, limits Limits, taken []format.Extent) (*Allocator, error) {
	info, err := backing.Info()
	if err != nil {
		return nil, err
	}
	end := Capacity(info, limits) / format.BlockBytes
	a := &Allocator{
		backing: backing, isFile: info.IsFile, ready: newSet(), holes: newSet(),
		limitBlocks: end - format.DataStart, keepFreeBlocks: format.Blocks(limits.KeepFreeBytes),
		systemBlocks: info.AvailableBytes / format.BlockBytes,
	}
	free, at := a.ready, int64(format.DataStart)
	if a.isFile {
		free = a.holes
	}
	for _, e := range taken {
		if e.Start > at {
			free.insert(format.Extent{Start: at, Blocks: e.Start - at})
		}
		a.takenBlocks += max(0, e.End()-max(at, e.Start))
		at = max(at, e.End())
	}
	if end > at {
		free.insert(format.Extent{Start: at, Blocks: end - at})
	}
	return a, nil
}

// Capacity returns the most bytes that a disk on this device may come to use.
func Capacity(info device.Info, limits Limits) int64 {
	size := info.SizeBytes
	if info.IsFile {
		size = info.TotalBytes
	}
	if limits.MaxBytes > 0 {
		size = min(size, limits.MaxBytes)
	}
	return min(size, format.MaxBlocks*format.BlockBytes)
}

// Allocate returns so many blocks, in as few extents as it easily can.
func (a *Allocator) Allocate(blocks int64, priority Priority) ([]format.Extent, error) {
	extents, ok := a.TryAllocate(blocks, priority)
	if ok {
		return extents, nil
	}
	if a.isFile {
		return a.growAndTake(blocks, priority)
	}
	return nil, errNoRoom(blocks)
}

// TryAllocate is Allocate, if that needs nothing of the file system.
func (a *Allocator) TryAllocate(blocks int64, priority Priority) ([]format.Extent, bool) {
	if blocks == 0 {
		return nil, true
	}
	extents := a.take(blocks, priority, !a.isFile)
	return extents, extents != nil
}

func errNoRoom(blocks int64) error {
	return fmt.Errorf("no room for %d bytes: %w", blocks*format.BlockBytes, base.ErrFull)
}

// take returns ready blocks, or nil. They are one extent unless scatter is set.
func (a *Allocator) take(blocks int64, priority Priority, scatter bool) []format.Extent {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.takeLocked(blocks, priority, scatter)
}

func (a *Allocator) takeLocked(blocks int64, priority Priority, scatter bool) (extents []format.Extent) {
	if a.room(priority) < blocks || a.ready.blocks < blocks {
		return nil
	}
	if start, ok := a.findRun(blocks); ok {
		extents = []format.Extent{a.ready.take(start, blocks)}
	} else if scatter {
		extents = a.ready.gather(blocks)
	} else {
		return nil
	}
	a.next = extents[len(extents)-1].End()
	a.takenBlocks += blocks
	a.unneededBlocks = min(a.unneededBlocks, a.ready.blocks)
	return extents
}

func (a *Allocator) findRun(blocks int64) (start int64, ok bool) {
	if a.ready.byStart[a.next].blocks >= blocks {
		return a.next, true
	}
	if start, ok := a.ready.fit(max(blocks, runBlocks)); ok || a.ready.blocks == 0 {
		return start, ok
	}
	start = a.ready.longest()
	return start, a.ready.byStart[start].blocks >= blocks
}

// Release takes back blocks that nothing reads, and that no durable record will claim again.
func (a *Allocator) Release(extents []format.Extent) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, e := range extents {
		a.ready.add(e)
		a.takenBlocks -= e.Blocks
	}
}

// FreeBytes returns what ordinary allocations can still take, going by the last
// measurement of the file system. It never waits for the file system.
func (a *Allocator) FreeBytes() int64 {
	a.mu.Lock()
	defer a.mu.Unlock()
	free := a.ready.blocks + a.trimmingBlocks + min(a.available(Ordinary), a.holes.blocks+a.growingBlocks)
	return max(0, a.lessReserve(free, Ordinary)) * format.BlockBytes
}

// TakenBlocks returns how many blocks are allocated.
func (a *Allocator) TakenBlocks() int64 {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.takenBlocks
}

// room returns how many blocks an allocation may take.
func (a *Allocator) room(priority Priority) int64 {
	return a.lessReserve(a.ready.blocks+a.growth(priority), priority)
}

func (a *Allocator) lessReserve(free int64, priority Priority) int64 {
	free = min(free, a.limitBlocks-a.takenBlocks)
	size := a.takenBlocks + free
	if priority < Metadata {
		free -= min(size/metadataShare, maxMetadataBlocks)
	}
	if priority < Repair {
		free -= min(size/repairShare, maxRepairBlocks)
	}
	return free
}

// growth returns how many holes may be filled.
func (a *Allocator) growth(priority Priority) int64 {
	return min(a.available(priority), a.holes.blocks)
}

// available returns how many blocks the file system may be asked for.
func (a *Allocator) available(priority Priority) int64 {
	if priority < Metadata {
		return max(0, a.systemBlocks-a.keepFreeBlocks)
	}
	return max(0, a.systemBlocks)
}
