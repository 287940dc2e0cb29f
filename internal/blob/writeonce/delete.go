package writeonce

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// deleteBatch is the most tracts in one request to a disk.
const deleteBatch = 4096

var errNoAnswer = errors.New("no answer")

// Delete removes write-once blobs from every disk that answers, and returns
// those that are gone for good. The others should be deleted again later: a
// disk that is away still has them, and one that is filling may yet copy them.
func (c *Client) Delete(ctx context.Context, blobs ...Blob) (gone []Blob, err error) {
	before, err := c.layoutForDelete(ctx)
	if err != nil {
		return nil, err
	}
	byDisk := map[tlt.DiskID][]model.TractID{}
	for _, blob := range blobs {
		s, err := shapeIn(before, blob)
		if err != nil && !before.Dropped(blob.Table) {
			return nil, err
		}
		for tract := range s.tracts() {
			row, _ := before.Row(s.id(tract, 0))
			for _, slot := range row.Slots {
				if slot.State != tlt.Away {
					byDisk[slot.Disk] = append(byDisk[slot.Disk], s.id(tract, slot.Column))
				}
			}
		}
	}
	failed, failure := c.deleteOnDisks(ctx, byDisk)

	// Look at the rows again: a slot that began to fill meanwhile may have listed
	// the tracts before they were deleted, and may copy them.
	after, err := c.cluster.Refresh(ctx)
	if err != nil {
		return nil, errors.Join(failure, err)
	}
	for _, blob := range blobs {
		if fullyDeleted(blob, after, before.Epoch, failed) {
			gone = append(gone, blob)
		}
	}
	return gone, failure
}

// layoutForDelete fetches a fresh layout, and asks Options.MayDelete whether
// deleting is allowed.
func (c *Client) layoutForDelete(ctx context.Context) (*model.Layout, error) {
	layout, err := c.cluster.Refresh(ctx)
	if err == nil && c.options.MayDelete != nil {
		err = c.options.MayDelete(ctx, layout)
	}
	return layout, err
}

// fullyDeleted reports whether a delete reached every disk that may hold a blob. No
// row may have changed after the epoch since, and every slot must be current
// with no failed delete, or on a disk that was declared lost.
func fullyDeleted(blob Blob, layout *model.Layout, since tlt.Epoch, failed map[tlt.DiskID]bool) bool {
	s, err := shapeIn(layout, blob)
	if err != nil {
		return layout.Dropped(blob.Table)
	}
	for tract := range s.tracts() {
		row, _ := layout.Row(s.id(tract, 0))
		if row.Version > since {
			return false
		}
		for _, slot := range row.Slots {
			if slot.State == tlt.Current && !failed[slot.Disk] {
				continue
			}
			if member, _ := layout.Member(slot.Disk); member.Phase != model.Lost {
				return false
			}
		}
	}
	return true
}

func (c *Client) deleteOnDisks(ctx context.Context, byDisk map[tlt.DiskID][]model.TractID) (map[tlt.DiskID]bool, error) {
	var (
		deletes sync.WaitGroup
		mu      sync.Mutex
		errs    []error
		failed  = map[tlt.DiskID]bool{}
	)
	for disk, ids := range byDisk {
		deletes.Go(func() {
			if err := c.deleteOnDisk(ctx, disk, ids); err != nil {
				mu.Lock()
				defer mu.Unlock()
				failed[disk], errs = true, append(errs, err)
			}
		})
	}
	deletes.Wait()
	return failed, errors.Join(errs...)
}

func (c *Client) deleteOnDisk(ctx context.Context, disk tlt.DiskID, ids []model.TractID) error {
	for batch := range slices.Chunk(ids, deleteBatch) {
		err := c.callWithTimeout(ctx, disk, func(ctx context.Context, server wire.Disk) error { return server.DeleteTracts(ctx, batch) })
		if err != nil {
			return fmt.Errorf("delete tracts: %w", err)
		}
	}
	return nil
}

// callWithTimeout makes one request of a disk, and gives up on a disk that hangs.
func (c *Client) callWithTimeout(ctx context.Context, disk tlt.DiskID, request func(context.Context, wire.Disk) error) error {
	limited, cancel := context.WithTimeout(ctx, c.options.Patience)
	defer cancel()
	err := c.rows.Call(disk, 0, func(server wire.Disk) error { return request(limited, server) })
	if err != nil && limited.Err() != nil && ctx.Err() == nil {
		return fmt.Errorf("disk %s is %w: %w within %s", disk, ErrUnavailable, errNoAnswer, c.options.Patience)
	}
	return err
}
