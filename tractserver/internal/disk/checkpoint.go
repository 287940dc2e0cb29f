package disk

import (
	"fmt"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
	"github.com/flatstore/flatstore/tractserver/internal/disk/space"
)

// A checkpoint restates the index in the journal, a step at a time between
// other batches. When everything live has a record after the point where it
// began, the journal before that point is dropped. Its steps are ordinary
// batches, so a restart takes it up where it stopped.

func (c *committer) checkpointing() bool { return c.index.Checkpoint() > c.journal.Tail() }

// beginCheckpoint does nothing to an empty journal.
func (c *committer) beginCheckpoint() { c.index.BeginCheckpoint(c.journal.Head()) }

// pace takes one step for each batch once the journal is half used. The journal
// is a multiple of the index, so each batch bears a constant share of the cost.
func (c *committer) pace() error {
	if !c.checkpointing() && c.journal.SpareBlocks() < c.journal.Blocks()/2 {
		c.beginCheckpoint()
	}
	if !c.checkpointing() {
		return nil
	}
	return c.step()
}

func (c *committer) step() error {
	if c.index.StaleBytes() > 0 {
		scratch := c.disk.buffers.Get(2 * c.disk.tuning.stepBytes)
		defer c.disk.buffers.Put(scratch)
		records := c.index.AppendStale(scratch[:0], c.disk.tuning.stepBytes)
		if len(records) == 0 {
			return fmt.Errorf("checkpoint cannot find %d bytes of the index: %w", c.index.StaleBytes(), base.ErrCorrupt)
		}
		// Only damage, by bringing tracts back, can leave the journal short here.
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
		if err := c.step(); err != nil {
			return err
		}
	}
	return nil
}

// checkpointAfresh leaves nothing in the journal but the index.
func (c *committer) checkpointAfresh() error {
	if err := c.finishCheckpoint(); err != nil {
		return err
	}
	c.beginCheckpoint()
	return c.finishCheckpoint()
}

// settle runs once when the disk goes quiet, and gives way to any request. It
// ends the checkpoint, shrinks the journal, and seals it, so that from now on a
// flaw in the last batch counts as damage and not as a torn write.
func (c *committer) settle() error {
	// The blocks that one checkpoint is written to can be given up only by the next.
	for rounds := 2; len(c.queue) == 0; {
		if c.checkpointing() {
			if err := c.step(); err != nil {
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
	// Otherwise the next recovery might find the same damage again.
	if err := c.checkpointAfresh(); err != nil {
		return err
	}
	c.journal.SetDamaged(false)
	err := c.journal.Save()
	c.journal.SetDamaged(err != nil)
	c.disk.damaged.Store(err != nil)
	return err
}
