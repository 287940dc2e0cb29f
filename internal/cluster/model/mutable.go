package model

import (
	"cmp"

	"github.com/flatstore/flatstore/tlt"
)

// MaxBlobBytes is the size of the largest mutable blob. The limit comes from the 32-bit tract number.
const MaxBlobBytes = (1<<31 - 1) * MaxTractBytes

// MetadataID names the metadata tract of a mutable blob.
func MetadataID(blob tlt.GUID) TractID { return TractID{Blob: blob, Tract: -1, Table: tlt.Hot} }

// DataID names a mutable blob's tract, counted from 0. They are stored from -2
// downwards, so no choice of GUID gives the name of a write-once tract.
func DataID(blob tlt.GUID, table tlt.TableID, tract int64) TractID {
	return TractID{Blob: blob, Tract: int32(-2 - tract), Table: table}
}

// Mutable reports whether the name is that of a mutable blob's tract.
func (id TractID) Mutable() bool { return id.Tract < 0 }

// A Life tells apart the blobs that have been created under one GUID. It rises
// each time that the GUID is deleted and created again, and is never 0.
type Life uint64

// A Stamp orders the writes to a mutable tract. The zero stamp stands for no tract.
type Stamp struct {
	// Life is 0 in a metadata tract, which is kept when its blob is deleted and created again.
	Life Life
	// Version is the row's version when the stamp was chosen. So a write that reached
	// only a disk which then went away sorts below every write made without that disk.
	Version tlt.Epoch
	Counter uint64
}

// Compare returns -1, 0 or +1 as s is below, at or above other.
func (s Stamp) Compare(other Stamp) int {
	return cmp.Or(cmp.Compare(s.Life, other.Life), cmp.Compare(s.Version, other.Version), cmp.Compare(s.Counter, other.Counter))
}
