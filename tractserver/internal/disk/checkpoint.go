package disk

import (
	"context"
	"fmt"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
	"github.com/flatstore/flatstore/tractserver/internal/disk/space"
)

// A checkpoint rewrites the whole index into the journal, a step at a time
// between other batches. Once every live tract and named value has a record
// after the position where the checkpoint began, the journal before that
// position is dropped. The steps are ordinary batches, so a checkpoint resumes
// after a restart.

func (c *committer) checkpointing() bool { return c.index.Checkpoint() > c.journal.Tail() }

// beginCheckpoint starts a checkpoint at the journal's head. It has no effect
// if the journal is empty.
func (c *committer) beginCheckpoint() { c.index.BeginCheckpoint(c.journal.Head()) }

// advanceCheckpoint runs one checkpoint step for each batch, starting when the journal is
// half full. The journal's size is a multiple of the index's, so each batch
// bears a constant share of the cost.
func (c *committer) advanceCheckpoint() error {
	if !c.checkpointing() && c.journal.SpareBlocks() < c.journal.Blocks()/2 {
		c.beginCheckpoint()
	}
	if !c.checkpointing() {
		return nil
	}
	return c.checkpointStep()
}

func (c *committer) checkpointStep() error {
	if c.index.StaleBytes() > 0 {
		scratch := c.disk.buffers.Get(2 * c.disk.tuning.stepBytes)
		defer c.disk.buffers.Put(scratch)
		records := c.index.AppendStale(scratch[:0], c.disk.tuning.stepBytes)
		if len(records) == 0 {
			return fmt.Errorf("checkpoint cannot find %d bytes of the index: %w", c.index.StaleBytes(), base.ErrCorrupt)
		}
		// The journal lacks room here only if damage has brought deleted tracts
		// back.
		if short := format.BatchBlocks(len(records)) - c.journal.SpareBlocks(); short > 0 {
			if err := c.growJournal(c.journal.Blocks()+short, space.Metadata); err != nil {
				return err
			}
		}
		if err := c.log(records); err != nil || c.index.StaleBytes() > 0 {
			return err
		}
	}
	keepBlocks := c.journal.Blocks()
	if c.oversized() {
		keepBlocks = c.wantedBlocks(c.index.LiveBytes())
	}
	err := c.journal.Cut(c.index.Checkpoint(), keepBlocks)
	c.disk.release(c.journal.TakeSurplus())
	return err
}

func (c *committer) finishCheckpoint() error {
	for c.checkpointing() {
		if err := c.checkpointStep(); err != nil {
			return err
		}
	}
	return nil
}

// fullCheckpoint leaves nothing in the journal but the index.
func (c *committer) fullCheckpoint() error {
	if err := c.finishCheckpoint(); err != nil {
		return err
	}
	c.beginCheckpoint()
	return c.finishCheckpoint()
}

// RenewJournal writes the superblocks again, and begins a checkpoint, which goes on in the background. The journal
// is read only when a disk opens, so rot in it would wait unseen until then, when the index in memory is gone.
func (d *Disk) RenewJournal(ctx context.Context) error {
	if err := d.enter(); err != nil {
		return err
	}
	defer d.calls.Done()
	return d.committer.submitContext(ctx, &request{exclusive: func(c *committer) error {
		if !c.checkpointing() {
			c.beginCheckpoint()
		}
		return c.journal.Save()
	}})
}

// tidyWhenIdle runs once when the disk goes idle, and stops as soon as a request
// arrives. It finishes the checkpoint, shrinks the journal, and seals it. After
// the seal, recovery treats a flaw in the last batch as damage, and not as a
// torn write.
func (c *committer) tidyWhenIdle() error {
	// Shrinking can take two checkpoints: the blocks that the first is written to
	// are freed only by the second.
	for rounds := 2; len(c.queue) == 0; {
		if c.checkpointing() {
			if err := c.checkpointStep(); err != nil {
				return err
			}
			continue
		}
		if rounds == 0 || !c.oversized() {
			return c.journal.Seal()
		}
		rounds--
		c.beginCheckpoint()
	}
	return nil
}

func (c *committer) clearDamage() error {
	if !c.disk.damaged.Load() {
		return nil
	}
	// Drop the damaged part of the journal, or the next recovery would find the
	// same damage again.
	if err := c.fullCheckpoint(); err != nil {
		return err
	}
	c.journal.SetDamaged(false)
	err := c.journal.Save()
	c.journal.SetDamaged(err != nil)
	c.disk.damaged.Store(err != nil)
	return err
}
