package catalog

import (
	"context"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// allBuckets stands for every bucket in the keys of counters.
const allBuckets BucketID = 0

// Usage is what the catalog has counted at commit.
type Usage struct {
	Objects int64
	// ObjectBytes is the size of all objects and of the parts of unfinished uploads.
	ObjectBytes int64
	// HotBytes and WarmBytes are the size of the blobs in each tier. They count
	// copies once, and leave out objects that live in their record.
	HotBytes, WarmBytes int64
	// QueuedBytes is the size of the hot copies that wait to be freed.
	QueuedBytes int64
	// DeadBytes is how much of the volumes waits to be compacted or freed.
	DeadBytes int64
	// CrossSiteBytes is the part of WarmBytes that other sites can stand in for.
	CrossSiteBytes int64
	// MirroredBytes is the size of the volumes that are kept as two copies.
	MirroredBytes int64
}

// Usage returns the totals over all buckets.
func (c *Catalog) Usage(ctx context.Context) (Usage, error) {
	result, err := c.read(ctx, kv.Query{Counters: [][]byte{
		bucketKey(objectCounter, allBuckets, ""), bucketKey(sizeCounter, allBuckets, ""),
		{hotCounter}, {warmCounter}, {queueCounter}, {deadCounter}, {crossSiteCounter}, {mirroredCounter},
	}})
	if err != nil {
		return Usage{}, err
	}
	n := result.Counters
	return Usage{
		Objects: n[0], ObjectBytes: n[1], HotBytes: n[2], WarmBytes: n[3], QueuedBytes: n[4], DeadBytes: n[5],
		CrossSiteBytes: n[6], MirroredBytes: n[7],
	}, nil
}
