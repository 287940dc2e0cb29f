package disk

import (
	"errors"
	"fmt"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
	"github.com/flatstore/flatstore/tractserver/internal/disk/space"
)

// This file keeps a full disk from deadlocking. A delete needs room in the
// journal, room comes from a checkpoint, and a checkpoint needs room in the
// journal. So the journal grows before the index does, and no batch may take
// the blocks that the current checkpoint, or the next, will need.

// voidBlocks is kept for the Void record that recovery may have to append.
const voidBlocks = 1

// checkpointBlocks returns the most blocks that a checkpoint of recordBytes
// takes, with the padding of its steps.
func (c *committer) checkpointBlocks(recordBytes int64) int64 {
	const paddingBlocks = 2
	return format.Blocks(recordBytes) + paddingBlocks*(recordBytes/int64(c.disk.tuning.stepBytes)+1)
}

// wantedBlocks is the journal size at which checkpoints are rare, and delay no
// request.
func (c *committer) wantedBlocks(liveBytes int64) int64 {
	return 4*c.checkpointBlocks(liveBytes) + c.disk.tuning.slackBlocks
}

// leastBlocks is the smallest journal size at which a batch fits right after a
// checkpoint, and deletes always fit afterwards.
func (c *committer) leastBlocks(batchBlocks, liveBytes int64) int64 {
	before, after := c.checkpointBlocks(c.index.LiveBytes()), c.checkpointBlocks(liveBytes)
	return after + max(before+batchBlocks+voidBlocks, after+c.disk.tuning.slackBlocks)
}

func (c *committer) oversized() bool {
	return c.journal.Blocks() > 2*c.wantedBlocks(c.index.LiveBytes()) && c.journal.UsesDataBlocks()
}

// growJournal makes the journal at least so large.
func (c *committer) growJournal(blocks int64, priority space.Priority) error {
	missing := blocks - c.journal.Blocks()
	if missing <= 0 {
		return nil
	}
	// Take extra to make this rare, but never out of the reserve.
	extents, err := c.allocateJournal(missing+blocks/4, space.Ordinary)
	if errors.Is(err, base.ErrFull) {
		extents, err = c.allocateJournal(missing, priority)
	}
	if err != nil {
		return fmt.Errorf("grow the journal: %w", err)
	}
	return c.journal.Grow(extents)
}

func (c *committer) allocateJournal(blocks int64, priority space.Priority) ([]format.Extent, error) {
	extents, err := c.disk.space.Allocate(blocks, priority)
	if err == nil && !c.journal.CanGrow(extents) {
		c.disk.release(extents)
		return nil, fmt.Errorf("free space is too fragmented: %w", base.ErrFull)
	}
	return extents, err
}

// makeRoomFor refuses the writes that the journal cannot grow for, and makes room for the rest of the group.
func (c *committer) makeRoomFor(group []*request) error {
	liveBytes, recordBytes := c.index.LiveBytes(), 0
	for _, r := range group {
		n := r.recordBytes()
		if r.write != nil {
			if r.err = c.growJournal(c.wantedBlocks(liveBytes+int64(n)), r.write.priority); r.err != nil {
				continue
			}
			liveBytes += int64(n)
		}
		recordBytes += n
	}
	if recordBytes == 0 {
		return nil
	}
	return c.makeRoom(format.BatchBlocks(recordBytes), liveBytes)
}

// makeRoom prepares for a batch after which the index has at most liveBytes.
func (c *committer) makeRoom(batchBlocks, liveBytes int64) error {
	if err := c.advanceCheckpoint(); err != nil || c.fits(batchBlocks, liveBytes) {
		return err
	}
	if err := c.finishCheckpoint(); err != nil || c.fits(batchBlocks, liveBytes) {
		return err
	}
	if err := c.fullCheckpoint(); err != nil || c.fits(batchBlocks, liveBytes) {
		return err
	}
	return c.growJournal(c.leastBlocks(batchBlocks, liveBytes), space.Metadata)
}

func (c *committer) fits(batchBlocks, liveBytes int64) bool {
	spare := c.journal.SpareBlocks() - batchBlocks - voidBlocks
	if c.checkpointing() {
		spare -= c.checkpointBlocks(c.index.StaleBytes())
		if spare < 0 {
			return false
		}
		spare += c.index.Checkpoint() - c.journal.Tail()
	}
	return spare >= c.checkpointBlocks(liveBytes)
}
