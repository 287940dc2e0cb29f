package space

import (
	"errors"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
)

// A file grows by an eighth at a time, within these bounds, because writes that
// extend a file cannot run in parallel. The upper bound also keeps each hole
// punch short.
const minStepBlocks, maxStepBlocks = mebibyte, 32 * mebibyte

// Refresh brings FreeBytes up to date with the file system, unless that is busy with the file.
func (a *Allocator) Refresh() {
	if a.resizing.TryLock() {
		defer a.resizing.Unlock()
		a.refresh()
	}
}

// refresh asks the file system how much it has. If it will not say, the last answer stands.
func (a *Allocator) refresh() {
	if !a.isFile {
		return
	}
	if info, err := a.backing.Info(); err == nil {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.systemBlocks = info.AvailableBytes / format.BlockBytes
	}
}

func (a *Allocator) growAndTake(blocks int64, priority Priority) ([]format.Extent, error) {
	a.resizing.Lock()
	defer a.resizing.Unlock()
	a.refresh()
	a.mu.Lock()
	defer a.mu.Unlock()
	extents := a.takeLocked(blocks, priority, false)
	if extents != nil {
		return extents, nil
	}
	// The file system may refuse a whole step, and still have enough.
	for _, step := range []int64{min(max(a.takenBlocks/8, minStepBlocks), maxStepBlocks), 0} {
		if a.room(priority) < blocks {
			break
		}
		if err := a.grow(blocks, step, priority); err != nil && !errors.Is(err, base.ErrFull) {
			return nil, err
		}
		extents := a.takeLocked(blocks, priority, true)
		if extents != nil {
			return extents, nil
		}
	}
	return nil, errNoRoom(blocks)
}

// grow has the file system allocate at least blocks, and up to step if they
// come in one extent. It releases mu during the call.
func (a *Allocator) grow(blocks, step int64, priority Priority) (err error) {
	most := min(max(blocks, step), a.growth(priority))
	if most == 0 {
		return nil
	}
	var extents []format.Extent
	if start, ok := a.holes.fit(min(most, max(blocks, minStepBlocks))); ok {
		extents = append(extents, a.holes.take(start, most))
	} else {
		extents = a.holes.gather(min(most, blocks))
	}
	a.growingBlocks = format.Total(extents)
	a.mu.Unlock()
	backed := 0
	for _, e := range extents {
		if err = a.backing.Reserve(e.Offset(), e.Bytes()); err != nil {
			// Reserve may have allocated part of the extent. If the punch fails too,
			// Sweep frees it at the next start.
			_ = a.backing.Punch(e.Offset(), e.Bytes())
			break
		}
		backed++
	}
	a.mu.Lock()
	a.growingBlocks = 0
	for _, e := range extents[:backed] {
		a.ready.add(e)
		a.systemBlocks -= e.Blocks
	}
	for _, e := range extents[backed:] {
		a.holes.add(e)
	}
	return err
}

// StartTrimPeriod starts measuring how many blocks stay unused, for the next Trim.
func (a *Allocator) StartTrimPeriod() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.unneededBlocks = a.ready.blocks
}

// Trim gives the file system as many blocks as stayed free since StartTrimPeriod. So
// a disk that writes as fast as it deletes reuses its blocks and punches none.
func (a *Allocator) Trim() error {
	for a.isFile {
		more, err := a.trimOne()
		if !more {
			return err
		}
	}
	return nil
}

func (a *Allocator) trimOne() (more bool, err error) {
	a.resizing.Lock()
	defer a.resizing.Unlock()
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.unneededBlocks == 0 {
		return false, nil
	}
	e := a.ready.take(a.ready.longest(), min(a.unneededBlocks, maxStepBlocks))
	a.unneededBlocks -= e.Blocks
	a.trimmingBlocks = e.Blocks
	a.mu.Unlock()
	err = a.backing.Punch(e.Offset(), e.Bytes())
	a.mu.Lock()
	a.trimmingBlocks = 0
	if err != nil {
		a.ready.add(e)
		return false, err
	}
	a.holes.add(e)
	a.systemBlocks += e.Blocks
	return true, nil
}

// Sweep punches the free blocks that an earlier run left allocated, longest
// extent first, until the file takes about as much space as its contents. No
// other call may be under way.
func (a *Allocator) Sweep() error {
	if !a.isFile {
		return nil
	}
	defer a.refresh()
	// The margin is for the file system's own map of the file.
	expectedBytes := (format.DataStart + a.takenBlocks + a.ready.blocks + a.takenBlocks/256 + runBlocks) * format.BlockBytes
	for c := len(a.holes.classes) - 1; c >= 0; c-- {
		for _, start := range a.holes.classes[c] {
			info, err := a.backing.Info()
			if err != nil || info.AllocatedBytes <= expectedBytes {
				return err
			}
			e := format.Extent{Start: start, Blocks: min(a.holes.byStart[start].blocks, format.Blocks(info.SizeBytes)-start)}
			if e.Blocks <= 0 {
				continue
			}
			if err := a.backing.Punch(e.Offset(), e.Bytes()); err != nil {
				return err
			}
		}
	}
	return nil
}
