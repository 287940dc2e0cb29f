package model

import (
	"encoding/hex"
	"fmt"

	"github.com/flatstore/flatstore/tlt"
)

// MaxTractBytes is the size of a full tract.
const MaxTractBytes = 8 << 20

// A ClusterID tells one cluster's disks and catalog from another's.
type ClusterID [16]byte

// String returns 32 hexadecimal digits.
func (c ClusterID) String() string { return hex.EncodeToString(c[:]) }

// A TractID is the full name of a stored tract.
type TractID struct {
	Blob tlt.GUID
	// Tract counts up from 0 in a write-once blob, and down from -1 in a mutable one.
	Tract int32
	Table tlt.TableID
	// Shard is the column of an erasure-coded tract, and 0 for a replica.
	Shard uint8
}

// String returns table/blob/tract.shard.
func (id TractID) String() string {
	return fmt.Sprintf("%d/%s/%d.%d", id.Table, id.Blob, id.Tract, id.Shard)
}

// A Kind says how a tract's blob is written, and so who may delete it as an orphan.
type Kind uint8

// These values are stored, and must not change.
const (
	// WriteOnce blobs have one writer and never change.
	WriteOnce Kind = 1
	// Mutable blobs have a metadata tract, and their tracts may be rewritten.
	Mutable Kind = 2
	// Ruined tracts are markers. Each replaces a tract that had no good copy when its row
	// moved. A marker reads as corrupt, where an absent mutable tract would read as zeros.
	Ruined Kind = 3
	// Backup blobs are write-once, and hold the metaserver's log or a snapshot. It frees them itself.
	Backup Kind = 4
)

// TractInfo describes a stored tract.
type TractInfo struct {
	ID   TractID
	Kind Kind
	// Stamp is zero for a write-once tract.
	Stamp  Stamp
	Length int
}

// A Tract is a whole tract on its way to a disk. Its receivers only read it,
// so one Tract can go to every replica at once.
type Tract struct {
	TractInfo
	// Data is the tract's bytes. Every piece but the last is a whole number of
	// chunks. Pieces from package buffer reach the device without a copy.
	Data [][]byte
	// Sums has the writer's checksum of each chunk.
	Sums []uint32
}
