// Package journal keeps a disk's two superblocks, and the write-ahead journal
// that they point to.
//
// The journal is a queue of blocks. Batches are appended at its head, each
// flushed before the next is written. Once a checkpoint has rewritten all that
// is live, the blocks before the checkpoint are recycled from the tail.
//
// journal.go appends, grows and truncates. superblock.go creates, loads and
// saves the superblocks. replay.go reads the journal at start-up.
package journal

import (
	"fmt"
	"slices"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/base/device"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
)

// maxGrownExtents leaves the superblock room for the extents that Cut splits.
const maxGrownExtents = format.MaxJournalExtents - 2048

// A Journal is for one goroutine at a time.
type Journal struct {
	device  device.Device
	buffers buffer.Pool
	super   format.Superblock
	head    int64
	blocks  int64

	// unsaved is set while the two superblocks may differ from super. Either
	// could then be the one that recovery reads, so no batch may be written.
	unsaved bool
	// overwriteFirst is the superblock to overwrite first, because the other is known to
	// be good.
	overwriteFirst int
	// surplus is blocks that have left the journal. They cannot be reused while a
	// superblock may still list them.
	surplus []format.Extent
}

// Superblock returns the current superblock, which the caller must not change.
func (j *Journal) Superblock() *format.Superblock { return &j.super }

// Tail returns the position of the oldest batch.
func (j *Journal) Tail() int64 { return j.super.Tail }

// Head returns the position of the next batch.
func (j *Journal) Head() int64 { return j.head }

// Blocks returns the journal's size.
func (j *Journal) Blocks() int64 { return j.blocks }

// SpareBlocks returns how much can be appended.
func (j *Journal) SpareBlocks() int64 { return j.super.Tail + j.blocks - j.head }

// UsesDataBlocks reports whether the journal has grown into the data area.
func (j *Journal) UsesDataBlocks() bool {
	return slices.ContainsFunc(j.super.Journal, func(e format.Extent) bool { return e.End() > format.DataStart })
}

func (j *Journal) extents(position, blocks int64) []format.Extent {
	return format.Slice(nil, j.super.Journal, position-j.super.Tail, blocks)
}

// Append writes a batch and flushes the device. After an error the head has
// not moved, and recovery may find the batch until another takes its place.
func (j *Journal) Append(records []byte, checkpoint int64) error {
	blocks := format.BatchBlocks(len(records))
	if blocks > min(j.SpareBlocks(), format.MaxBatchBlocks) {
		return fmt.Errorf("no room in the journal for %d bytes: %w", len(records), base.ErrFull)
	}
	if j.unsaved {
		if err := j.Save(); err != nil {
			return err
		}
	}
	encoded := j.buffers.Get(int(blocks) * format.BlockBytes)
	defer j.buffers.Put(encoded)
	batch := format.Batch{Position: j.head, Generation: j.super.Generation, Checkpoint: checkpoint, Records: records}
	batch.Encode(encoded, j.super.Key)
	err := device.WriteExtents(j.device, [][]byte{encoded}, j.extents(j.head, blocks))
	if err == nil {
		err = j.device.Flush()
	}
	if err != nil {
		// The batch may be on the device even so. The next Save invalidates it.
		j.unsaved = true
		return err
	}
	j.head += blocks
	return nil
}

// CanGrow reports whether the superblock can list these extents too.
func (j *Journal) CanGrow(extents []format.Extent) bool {
	return len(j.super.Journal)+len(extents) <= maxGrownExtents &&
		j.blocks+format.Total(extents) <= format.MaxJournalBlocks
}

// Grow adds extents, which are the journal's even if it returns an error.
func (j *Journal) Grow(extents []format.Extent) error {
	j.super.Journal = format.Join(j.super.Journal, extents...)
	j.blocks += format.Total(extents)
	return j.Save()
}

// Cut drops the batches before tail. It gives up spare blocks in the data area,
// beyond those needed to have keepBlocks spare: see TakeSurplus.
func (j *Journal) Cut(tail, keepBlocks int64) error {
	used := j.extents(tail, j.head-tail)
	// Sorting merges extents that earlier cuts split, and puts those in the data
	// area last.
	spare := format.Sorted(append(j.extents(j.super.Tail, tail-j.super.Tail), j.extents(j.head, j.blocks)...))
	var ownBlocks int64
	for _, e := range spare {
		ownBlocks += max(0, min(e.End(), format.DataStart)-e.Start)
	}
	keepBlocks = max(keepBlocks, ownBlocks)
	j.surplus = format.Slice(j.surplus, spare, keepBlocks, j.blocks)
	j.super.Tail, j.super.Journal = tail, format.Join(used, format.Slice(nil, spare, 0, keepBlocks)...)
	j.blocks = format.Total(j.super.Journal)
	return j.Save()
}

// TakeSurplus returns the blocks that Cut gave up, once no superblock lists them.
func (j *Journal) TakeSurplus() (extents []format.Extent) {
	if !j.unsaved {
		extents, j.surplus = j.surplus, nil
	}
	return extents
}
