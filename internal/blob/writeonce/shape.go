package writeonce

import (
	"context"
	"fmt"

	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// shardBytes is the length of the shards of a full stripe. It is part of the
// stored format. It is less than a tract, so that a whole stripe is cheap to hold.
const shardBytes = buffer.HugeBytes

// A shape says where each byte of a blob lies.
//
// In a table of replicas, a blob is cut into tracts. In a cell it is cut into
// stripes, and each stripe into contiguous data shards, so that a short range
// lies on one disk. The last stripe has shorter shards, padded with just enough
// zeros to make them equal:
//
//	stripe 0   | shard 0: 2 MiB | shard 1: 2 MiB | … | shard k-1 |   + m parity shards
//	stripe 1   | shard 0 | shard 1 | … | shard k-1 ·· |              + m parity shards
type shape struct {
	Blob
	// code is zero for replicas.
	code tlt.Code
}

func shapeIn(layout *model.Layout, blob Blob) (shape, error) {
	if layout != nil {
		if table := layout.Table(blob.Table); table != nil {
			return shape{blob, table.Code()}, nil
		}
	}
	return shape{}, fmt.Errorf("the cluster has no table %d: %w", blob.Table, ErrUnavailable)
}

func (c *Client) shapeOf(ctx context.Context, blob Blob) (shape, error) {
	if blob.Table == Hot {
		return shape{Blob: blob}, nil
	}
	if s, err := shapeIn(c.cluster.Layout(), blob); err == nil {
		return s, nil
	}
	layout, err := c.cluster.Refresh(ctx)
	if err != nil {
		return shape{}, err
	}
	return shapeIn(layout, blob)
}

func (s shape) coded() bool { return s.code.Data > 0 }

// stride returns how many of the blob's bytes a full tract or stripe holds.
func (s shape) stride() int64 {
	if s.coded() {
		return int64(s.code.Data) * shardBytes
	}
	return TractBytes
}

// tracts returns the number of tracts or stripes.
func (s shape) tracts() int { return int((s.Size + s.stride() - 1) / s.stride()) }

// length returns the length of a tract, or of each shard of a stripe.
func (s shape) length(tract int) int {
	held, shards := int(min(s.stride(), s.Size-int64(tract)*s.stride())), max(1, s.code.Data)
	return (held + shards - 1) / shards
}

// id names what a column holds of a tract or stripe.
func (s shape) id(tract int, column uint8) model.TractID {
	if !s.coded() {
		column = 0
	}
	return model.TractID{Table: s.Table, Blob: s.GUID, Tract: int32(tract), Shard: column}
}

// locate returns the tract and the shard that hold a byte, and its offset in them.
func (s shape) locate(offset int64) (tract int, shard uint8, from int) {
	tract, within := int(offset/s.stride()), int(offset%s.stride())
	return tract, uint8(within / s.length(tract)), within % s.length(tract)
}
