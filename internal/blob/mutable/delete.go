package mutable

import (
	"context"
	"slices"
	"sync"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

const (
	// maxFreedTracts, which is 8 TiB, bounds the work of deleting a huge and probably sparse blob. The scrub frees the rest.
	maxFreedTracts = 1 << 20
	// freeBatch is the most tracts in one request to a disk.
	freeBatch = 4096
)

// Delete commits a blob's tombstone, and then frees its tracts on the disks that answer.
func (c *Client) Delete(ctx context.Context, guid tlt.GUID) error {
	blob, err := c.Open(ctx, guid)
	if err != nil {
		return err
	}
	result, err := c.change(ctx, wire.BlobOp{Kind: wire.DeleteBlob, Blob: guid, Since: blob.sequence, Life: blob.life})
	if err == nil {
		c.free(ctx, blob, int64(result.Value))
	}
	return err
}

// free deletes a blob's data tracts. It ignores errors, because the scrub removes whatever is left.
func (c *Client) free(ctx context.Context, blob *Blob, size int64) {
	ctx, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	layout, err := c.cluster.Refresh(ctx)
	if err != nil {
		layout = c.cluster.Layout()
	}
	toFree := map[tlt.DiskID][]model.TractID{}
	for number := range min((size+model.MaxTractBytes-1)/model.MaxTractBytes, maxFreedTracts) {
		id := blob.tract(number).id
		row, _ := layout.Row(id)
		for _, slot := range row.Slots {
			if slot.State != tlt.Away {
				toFree[slot.Disk] = append(toFree[slot.Disk], id)
			}
		}
	}
	var disks sync.WaitGroup
	for disk, ids := range toFree {
		disks.Go(func() {
			for batch := range slices.Chunk(ids, freeBatch) {
				if c.rows.Call(disk, 0, func(server wire.Disk) error { return server.FreeTracts(ctx, batch, blob.life) }) != nil {
					return
				}
			}
		})
	}
	disks.Wait()
}
