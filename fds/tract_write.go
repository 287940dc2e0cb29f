package fds

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
)

// writeTract returns once every slot of the tract's row that is not away has it
// durably, all at one version of the row, and those slots are a majority.
//
// A retry goes to all of them again. Were acknowledgements of two versions
// added up, a slot that began to fill in between could be missed both by the
// writer and by the listing that it fills from.
func (c *Client) writeTract(ctx context.Context, tract *wire.Tract) error {
	row, err := c.row(ctx, tract.ID)
	for retry := c.newRetrier(); ; {
		if err == nil {
			err = c.writeRow(ctx, tract, row)
		}
		if err == nil || errors.Is(err, ErrFull) {
			return err
		}
		if !retry.again(ctx) {
			return gaveUp(ctx, "write", tract.ID, err)
		}
		row, err = c.freshRow(ctx, tract.ID)
	}
}

func (c *Client) writeRow(ctx context.Context, tract *wire.Tract, row tlt.Row) error {
	if !row.Writable() {
		return errors.New("half or more of its disks are away")
	}
	options := wire.WriteOptions{Version: row.Version}
	if len(row.Slots) == 1 {
		return c.writeSlot(ctx, row.Slots[0].Disk, tract, options)
	}
	errs := make([]error, len(row.Slots))
	var writes sync.WaitGroup
	for i, slot := range row.Slots {
		if slot.State != tlt.Away {
			writes.Go(func() { errs[i] = c.writeSlot(ctx, slot.Disk, tract, options) })
		}
	}
	writes.Wait()
	return errors.Join(errs...)
}

func (c *Client) writeSlot(ctx context.Context, disk tlt.DiskID, tract *wire.Tract, options wire.WriteOptions) error {
	return c.call(disk, tract.Length, func(server wire.TractServer) error {
		return server.WriteTract(ctx, tract, options)
	})
}

// call runs a request that moves so many bytes against a disk's server.
func (c *Client) call(disk tlt.DiskID, bytes int, request func(wire.TractServer) error) error {
	server, err := c.cluster.TractServer(disk)
	if err == nil {
		inFlight := c.load.of(disk)
		inFlight.Add(int64(bytes))
		err = request(server)
		inFlight.Add(-int64(bytes))
	}
	if err != nil {
		return fmt.Errorf("disk %s: %w", disk, err)
	}
	return nil
}
