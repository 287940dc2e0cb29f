package catalog

import (
	"context"
	"encoding/binary"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// A Due is an entry of the index of hot blobs, which is in order of age.
type Due struct {
	ID      BlobID
	Size    int64
	Created time.Time
}

// HotBlobs visits the hot blobs created by the given time, oldest first and in
// batches. It leaves out those marked PackSoon.
func (c *Catalog) HotBlobs(ctx context.Context, by time.Time, visit func([]Due) error) error {
	return c.dueBlobs(ctx, false, by, visit)
}

// BlobsToPackSoon is HotBlobs for the blobs that were marked PackSoon by the
// given time.
func (c *Catalog) BlobsToPackSoon(ctx context.Context, by time.Time, visit func([]Due) error) error {
	return c.dueBlobs(ctx, true, by, visit)
}

func (c *Catalog) dueBlobs(ctx context.Context, cold bool, by time.Time, visit func([]Due) error) error {
	end := hotKey(Blob{Created: by.Add(time.Millisecond), PackSoon: cold})
	return c.scanRange(ctx, []byte{end[0]}, end, func(entries []kv.Entry) error {
		due := make([]Due, len(entries))
		for i, entry := range entries {
			place, err := decodePlace(entry)
			if err != nil {
				return err
			}
			created := time.UnixMilli(int64(binary.BigEndian.Uint64(entry.Key[1:])))
			due[i] = Due{ID: BlobID(entry.Key[9:]), Size: place.Size, Created: created}
		}
		return visit(due)
	})
}
