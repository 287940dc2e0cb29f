package format

import (
	"encoding/binary"
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

const (
	extentBytes = 8
	sumBytes    = 4
	eraBytes    = 16
)

// A Tract is all that a disk knows about a tract but its bytes.
type Tract struct {
	model.TractInfo
	// Placement stays encoded, in memory as in the journal:
	//
	//	| first block: 6 | blocks: 2 | … for each extent | checksum: 4 | … for each chunk
	//
	// If the tract's number is negative, | life: 8 | version: 8 | of its stamp follow.
	// They are here so that write-once tracts pay nothing for them.
	Placement []byte
}

// NewTract describes a tract that is stored in extents.
func NewTract(info model.TractInfo, extents []Extent, sums []uint32) Tract {
	placement := make([]byte, 0, PlacementBytes(len(extents), info.Length, info.ID.Mutable()))
	for _, e := range extents {
		placement = binary.BigEndian.AppendUint64(placement, Pack(e))
	}
	for _, sum := range sums {
		placement = binary.BigEndian.AppendUint32(placement, sum)
	}
	if info.ID.Mutable() {
		placement = binary.BigEndian.AppendUint64(placement, uint64(info.Stamp.Life))
		placement = binary.BigEndian.AppendUint64(placement, uint64(info.Stamp.Version))
	}
	return Tract{info, placement}
}

// PlacementBytes returns the length of the placement of length bytes in so many extents.
func PlacementBytes(extents, length int, mutable bool) int {
	bytes := extents*extentBytes + model.Chunks(length)*sumBytes
	if mutable {
		bytes += eraBytes
	}
	return bytes
}

// CompleteStamp sets the parts of the stamp that the placement holds.
func (t *Tract) CompleteStamp() {
	if t.ID.Mutable() {
		era := t.Placement[len(t.Placement)-eraBytes:]
		t.Stamp.Life, t.Stamp.Version = model.Life(binary.BigEndian.Uint64(era)), tlt.Epoch(binary.BigEndian.Uint64(era[8:]))
	}
}

// SameSums reports whether two tracts have the same length and checksums.
func (t *Tract) SameSums(other *Tract) bool {
	chunks := model.Chunks(t.Length)
	return t.Length == other.Length && slices.Equal(t.AppendSums(nil, 0, chunks), other.AppendSums(nil, 0, chunks))
}

// Pack returns a tract's extent as one number. Such numbers sort by address.
func Pack(e Extent) uint64 { return uint64(e.Start)<<16 | uint64(e.Blocks) }

// Unpack is the inverse of Pack.
func Unpack(packed uint64) Extent {
	return Extent{Start: int64(packed >> 16), Blocks: int64(packed & 0xffff)}
}

// ExtentCount returns the number of the tract's extents.
func (t *Tract) ExtentCount() int {
	return (len(t.Placement) - PlacementBytes(0, t.Length, t.ID.Mutable())) / extentBytes
}

// Extent returns one of the tract's extents.
func (t *Tract) Extent(i int) Extent {
	return Unpack(binary.BigEndian.Uint64(t.Placement[i*extentBytes:]))
}

// AppendExtents appends all of the tract's extents.
func (t *Tract) AppendExtents(extents []Extent) []Extent {
	for i := range t.ExtentCount() {
		extents = append(extents, t.Extent(i))
	}
	return extents
}

// AppendSums appends the checksums of count chunks, starting with the given one.
func (t *Tract) AppendSums(sums []uint32, first, count int) []uint32 {
	encoded := t.Placement[t.ExtentCount()*extentBytes+first*sumBytes:]
	for i := range count {
		sums = append(sums, binary.BigEndian.Uint32(encoded[i*sumBytes:]))
	}
	return sums
}

func (t *Tract) valid() bool {
	var blocks int64
	for i := range t.ExtentCount() {
		e := t.Extent(i)
		if e.Start < DataStart || e.Blocks == 0 {
			return false
		}
		blocks += e.Blocks
	}
	return t.Length <= model.MaxTractBytes && blocks == Blocks(t.Length)
}
