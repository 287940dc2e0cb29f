package writeonce

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
)

// lateWrite is how long a write waits before it reports the disks that have not answered.
const lateWrite = time.Second

// byColumn is what a write sends: one tract for all columns, or a shard for each.
type byColumn []*wire.Tract

func (b byColumn) of(slot tlt.Slot) *wire.Tract { return b[int(slot.Column)%len(b)] }

// writeTract returns once every slot of the tract's row that is not away has it
// durably, all at one version of the row, and those slots are a majority. In a
// cell they must be all the columns.
//
// A retry goes to all of them again. Were acknowledgements of two versions
// added up, a slot that began to fill in between could be missed both by the
// writer and by the listing that it fills from.
func (c *Client) writeTract(ctx context.Context, tracts byColumn) error {
	id := tracts[0].ID
	row, err := c.row(ctx, id)
	for retry := (retrier{patience: c.options.Patience}); ; {
		if err == nil {
			err = c.writeRow(ctx, tracts, row)
		}
		if err == nil || errors.Is(err, ErrFull) {
			return err
		}
		if !retry.again(ctx) {
			return gaveUp(ctx, "write", id, err)
		}
		row, err = c.freshRow(ctx, id)
	}
}

func (c *Client) writeRow(ctx context.Context, tracts byColumn, row tlt.Row) error {
	if len(tracts) > 1 && !allPresent(row, len(tracts)) {
		return errors.New("one of its disks is away")
	}
	if !row.Writable() {
		return errors.New("half or more of its disks are away")
	}
	options := wire.WriteOptions{Version: row.Version}
	if len(row.Slots) == 1 {
		return c.writeSlot(ctx, row.Slots[0].Disk, tracts[0], options)
	}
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
			go func() { outcomes <- outcome{slot.Disk, c.writeSlot(ctx, slot.Disk, tracts.of(slot), options)} }()
		}
	}
	var errs []error
	late := time.NewTimer(lateWrite)
	defer late.Stop()
	for deadline := time.Now().Add(c.options.Patience); len(waiting) > 0; {
		select {
		case o := <-outcomes:
			waiting = slices.DeleteFunc(waiting, func(disk tlt.DiskID) bool { return disk == o.disk })
			errs = append(errs, o.err)
		case <-late.C:
			if !c.worthWaiting(ctx, tracts[0].ID, row, waiting) || time.Now().After(deadline) {
				cancel()
			}
			late.Reset(lateWrite / 4)
		}
	}
	return errors.Join(errs...)
}

// worthWaiting reports the disks that hold up a write, and looks whether the
// row has gone on without them.
func (c *Client) worthWaiting(ctx context.Context, id wire.TractID, row tlt.Row, disks []tlt.DiskID) bool {
	ctx, cancel := context.WithTimeout(ctx, lateWrite)
	defer cancel()
	for _, disk := range disks {
		c.cluster.Suspect(ctx, disk)
	}
	latest, err := c.freshRow(ctx, id)
	return err != nil || latest.Version == row.Version
}

func (c *Client) writeSlot(ctx context.Context, disk tlt.DiskID, tract *wire.Tract, options wire.WriteOptions) error {
	err := c.call(disk, tract.Length, func(server wire.Disk) error {
		return server.WriteTract(ctx, tract, options)
	})
	if errors.Is(err, wire.ErrUnavailable) || errors.Is(err, wire.ErrDiskFailed) {
		c.cluster.Suspect(ctx, disk)
	}
	return err
}

// call runs a request that moves so many bytes against a disk's server.
func (c *Client) call(disk tlt.DiskID, bytes int, request func(wire.Disk) error) error {
	server, err := c.cluster.Disk(disk)
	if err == nil {
		done := c.loads.Begin(disk, bytes)
		err = request(server)
		done()
	}
	if err != nil {
		return fmt.Errorf("disk %s: %w", disk, err)
	}
	return nil
}
