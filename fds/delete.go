package fds

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
)

// deleteBatch is the most tracts in one request to a disk.
const deleteBatch = 4096

// Delete removes write-once blobs from every disk that answers, and returns
// those that are gone for good. The others should be deleted again later: a
// disk that is away still has them, and one that is filling may yet copy them.
func (c *Client) Delete(ctx context.Context, blobs ...Blob) (gone []Blob, err error) {
	before, err := c.cluster.Refresh(ctx)
	if err != nil {
		return nil, err
	}
	doomed := map[tlt.DiskID][]wire.TractID{}
	for _, blob := range blobs {
		for tract := range blob.tracts() {
			id := blob.tractID(tract)
			row, err := rowIn(before, id)
			if err != nil {
				return nil, err
			}
			for _, slot := range row.Slots {
				if slot.State != tlt.Away {
					doomed[slot.Disk] = append(doomed[slot.Disk], id)
				}
			}
		}
	}
	failed, failure := c.deleteOnDisks(ctx, doomed)

	// A slot that was added meanwhile may have listed the tracts first.
	after, err := c.cluster.Refresh(ctx)
	if err != nil {
		return nil, errors.Join(failure, err)
	}
	for _, blob := range blobs {
		if settled(blob, after, before.Epoch, failed) {
			gone = append(gone, blob)
		}
	}
	return gone, failure
}

// settled reports whether all the blob's rows have been wholly current since an
// epoch, and have none of the failed disks.
func settled(blob Blob, layout *wire.Layout, since tlt.Epoch, failed map[tlt.DiskID]bool) bool {
	for tract := range blob.tracts() {
		row, err := rowIn(layout, blob.tractID(tract))
		if err != nil || row.Version > since {
			return false
		}
		for _, slot := range row.Slots {
			if slot.State != tlt.Current || failed[slot.Disk] {
				return false
			}
		}
	}
	return true
}

func (c *Client) deleteOnDisks(ctx context.Context, doomed map[tlt.DiskID][]wire.TractID) (map[tlt.DiskID]bool, error) {
	var (
		deletes sync.WaitGroup
		mu      sync.Mutex
		errs    []error
		failed  = map[tlt.DiskID]bool{}
	)
	for disk, ids := range doomed {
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

func (c *Client) deleteOnDisk(ctx context.Context, disk tlt.DiskID, ids []wire.TractID) error {
	for batch := range slices.Chunk(ids, deleteBatch) {
		err := c.call(disk, 0, func(server wire.Disk) error { return server.DeleteTracts(ctx, batch) })
		if err != nil {
			return fmt.Errorf("delete tracts: %w", err)
		}
	}
	return nil
}
