package rows

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// lateWrite is how long a write waits before it reports the disks that have not answered.
const lateWrite = time.Second

// A SlotWrite sends one slot its part of a write. It must return when its
// context ends, even if the device hangs, as every call to a wire.Disk does. It
// must not use the write's buffers after that.
type SlotWrite func(context.Context, tlt.Slot) error

// WriteAll is WriteEach, but fails at once unless a majority of the row's slots
// are not away.
//
// A retry must write to every slot again. If acknowledgements from two versions
// of the row were added up, a slot that began to fill in between could miss the
// tract twice: from the writer, and in the listing that it fills from.
func (c *Client) WriteAll(ctx context.Context, id model.TractID, row tlt.Row, write SlotWrite) error {
	if !row.Writable() {
		return errors.New("half or more of its disks are away")
	}
	if len(row.Slots) == 1 {
		ctx, cancel := context.WithTimeout(ctx, c.timeout)
		defer cancel()
		return write(ctx, row.Slots[0])
	}
	return c.WriteEach(ctx, id, row, write)
}

// WriteEach writes in parallel to every slot of a tract's row that is not away.
// It stops waiting for a slow disk when the row has changed, or at the timeout.
func (c *Client) WriteEach(ctx context.Context, id model.TractID, row tlt.Row, write SlotWrite) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type outcome struct {
		disk tlt.DiskID
		err  error
	}
	outcomes := make(chan outcome, len(row.Slots))
	var waiting []tlt.DiskID
	for _, slot := range row.Slots {
		if slot.State != tlt.Away {
			waiting = append(waiting, slot.Disk)
			go func() { outcomes <- outcome{slot.Disk, write(ctx, slot)} }()
		}
	}
	var errs []error
	late := time.NewTimer(lateWrite)
	defer late.Stop()
	for deadline := time.Now().Add(c.timeout); len(waiting) > 0; {
		select {
		case o := <-outcomes:
			waiting = slices.DeleteFunc(waiting, func(disk tlt.DiskID) bool { return disk == o.disk })
			errs = append(errs, o.err)
		case <-late.C:
			if !c.worthWaiting(ctx, id, row, waiting) || time.Now().After(deadline) {
				cancel()
			}
			late.Reset(lateWrite / 4)
		}
	}
	return errors.Join(errs...)
}

// worthWaiting tells the metaserver which disks are delaying a write. It
// returns false if the row has changed, so that the write should start again.
func (c *Client) worthWaiting(ctx context.Context, id model.TractID, row tlt.Row, disks []tlt.DiskID) bool {
	ctx, cancel := context.WithTimeout(ctx, lateWrite)
	defer cancel()
	for _, disk := range disks {
		c.cluster.Suspect(ctx, disk)
	}
	latest, err := c.FreshRow(ctx, id)
	return err != nil || latest.Version == row.Version
}

// WriteSlot writes to one disk, and reports it if it seems to be down.
func (c *Client) WriteSlot(ctx context.Context, disk tlt.DiskID, tract *model.Tract, options wire.WriteOptions) error {
	err := c.Call(disk, tract.Length, func(server wire.Disk) error {
		return server.WriteTract(ctx, tract, options)
	})
	c.ReportIfDown(ctx, disk, err)
	return err
}

// ReportIfDown reports a disk to the metaserver, if its error says that it is down.
func (c *Client) ReportIfDown(ctx context.Context, disk tlt.DiskID, err error) {
	if !c.WithoutFailureReports && (errors.Is(err, base.ErrUnavailable) || errors.Is(err, base.ErrDiskFailed)) {
		c.cluster.Suspect(ctx, disk)
	}
}
