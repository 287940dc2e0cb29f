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
	// maxFreed bounds the work of deleting a blob that is vast, and probably sparse. It is 8 TiB.
	maxFreed = 1 << 20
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

// free has no error: the scrub removes whatever it leaves.
func (c *Client) free(ctx context.Context, blob *Blob, size int64) {
	ctx, cancel := context.WithTimeout(ctx, c.patience)
	defer cancel()
	layout, err := c.cluster.Refresh(ctx)
	if err != nil {
		layout = c.cluster.Layout()
	}
	doomed := map[tlt.DiskID][]model.TractID{}
	for number := range min((size+model.MaxTractBytes-1)/model.MaxTractBytes, maxFreed) {
		id := blob.tract(number).id
		row, _ := layout.Row(id)
		for _, slot := range row.Slots {
			if slot.State != tlt.Away {
				doomed[slot.Disk] = append(doomed[slot.Disk], id)
			}
		}
	}
	var disks sync.WaitGroup
	for disk, ids := range doomed {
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
