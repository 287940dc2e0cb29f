// Package format encodes and decodes what a disk stores. It does no I/O.
// All integers are big-endian. docs/internals/disk-format.md gives the whole picture.
package format

import (
	"cmp"
	"slices"

	"github.com/flatstore/flatstore/internal/base/device"
	"github.com/flatstore/flatstore/internal/cluster/model"
)

const (
	// Version is the newest format that this code reads.
	Version = model.NewestFormat
	// BlockBytes is the unit of allocation and of I/O.
	BlockBytes = device.BlockBytes
	// SuperblockBytes is the room for each of the two superblocks, which come first.
	SuperblockBytes = 512 << 10
	// JournalStart is the first block after the superblocks.
	JournalStart = 2 * SuperblockBytes / BlockBytes
	// DataStart is the first block that a tract may have.
	DataStart = 4 << 20 / BlockBytes
	// MaxBlocks is how many blocks the format can address.
	MaxBlocks = 1 << 48
)

// Blocks returns the number of blocks that hold n bytes.
func Blocks[N int | int64](n N) int64 { return (int64(n) + BlockBytes - 1) / BlockBytes }

// An Extent is a run of blocks.
type Extent = device.Extent

// Total returns the number of blocks in extents.
func Total(extents []Extent) (blocks int64) {
	for _, e := range extents {
		blocks += e.Blocks
	}
	return blocks
}

// Join appends more to extents, and merges neighbours that touch.
func Join(extents []Extent, more ...Extent) []Extent {
	for _, e := range more {
		if last := len(extents) - 1; last >= 0 && extents[last].End() == e.Start {
			extents[last].Blocks += e.Blocks
		} else {
			extents = append(extents, e)
		}
	}
	return extents
}

// Sorted returns the same blocks in order of address, in as few extents as possible.
func Sorted(extents []Extent) []Extent {
	byStart := func(a, b Extent) int { return cmp.Compare(a.Start, b.Start) }
	return Join(nil, slices.SortedFunc(slices.Values(extents), byStart)...)
}

// Slice treats extents as one sequence of blocks. It skips some and appends
// the count that follow, or as many as there are, to out.
func Slice(out, extents []Extent, skip, count int64) []Extent {
	for _, e := range extents {
		if count == 0 {
			break
		}
		if skip >= e.Blocks {
			skip -= e.Blocks
			continue
		}
		blocks := min(e.Blocks-skip, count)
		out = append(out, Extent{Start: e.Start + skip, Blocks: blocks})
		skip, count = 0, count-blocks
	}
	return out
}
