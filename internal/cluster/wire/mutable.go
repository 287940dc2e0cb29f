package wire

import (
	"cmp"
	"context"

	"github.com/flatstore/flatstore/tlt"
)

// MaxBlobBytes is the most that a mutable blob's tracts can be numbered for.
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

// A Life tells apart the blobs that have had one GUID. It rises with each, and is never 0.
type Life uint64

// A Stamp orders the writes to a mutable tract. The zero stamp stands for no tract.
type Stamp struct {
	// Life is 0 in a metadata tract, which outlasts the lives that it records.
	Life Life
	// Version is that of the row when the stamp was chosen. So what a writer left on
	// a disk that then went away is below all that was written without that disk.
	Version tlt.Epoch
	Counter uint64
}

// Compare returns -1, 0 or +1 as s is below, at or above other.
func (s Stamp) Compare(other Stamp) int {
	return cmp.Or(cmp.Compare(s.Life, other.Life), cmp.Compare(s.Version, other.Version), cmp.Compare(s.Counter, other.Counter))
}

// A BlobServer is what a disk does for mutable blobs, beyond taking their writes.
type BlobServer interface {
	// ReadMutable is ReadTract for a mutable tract, and also describes the tract that
	// it read. One that the disk lacks has the zero stamp. Buf is whole chunks, or empty.
	// Unless the disk is present in the row at that version, the error is ErrStaleRow.
	ReadMutable(ctx context.Context, id TractID, version tlt.Epoch, offset int, buf []byte) (info TractInfo, n int, sums []uint32, err error)

	// FreeTracts durably deletes those of some data tracts that are of a life, or an earlier one.
	FreeTracts(ctx context.Context, ids []TractID, life Life) error

	// ApplyBlobOp is for the primary of the blob's metadata row, at that version.
	// After an error, the operation may yet take effect.
	ApplyBlobOp(ctx context.Context, op BlobOp, version tlt.Epoch) (BlobResult, error)
}

// A BlobOpKind says what a BlobOp does.
type BlobOpKind uint8

// The values are sent.
const (
	// StatBlob changes nothing.
	StatBlob BlobOpKind = iota
	// CreateBlob begins a life whose data is in Table.
	CreateBlob
	// ExtendBlob adds Bytes to a Life.
	ExtendBlob
	// DeleteBlob ends a Life.
	DeleteBlob
)

// A BlobOp is an operation on a mutable blob's metadata.
type BlobOp struct {
	Kind BlobOpKind
	Blob tlt.GUID
	// ID is random, and the same in every attempt.
	ID uint64
	// Since is a Sequence that the blob had before the first attempt.
	Since uint64

	Life  Life
	Table tlt.TableID
	Bytes int64
}

// A BlobState is a mutable blob's metadata. It is zero for a GUID that was never used.
type BlobState struct {
	// Sequence counts the operations applied under this GUID.
	Sequence uint64
	Life     Life
	Live     bool
	Table    tlt.TableID
	Size     int64
}

// A Verdict is the primary's answer to an operation.
type Verdict uint8

// The values are sent.
const (
	// Applied operations took effect once, in this attempt or an earlier one.
	Applied Verdict = iota
	// NoBlob means that the life has ended.
	NoBlob
	// BlobExists means that the GUID is in use.
	BlobExists
	// TooLong means that the size would be negative, or pass MaxBlobBytes.
	TooLong
	// Forgotten means that not all operations after Since are remembered. This attempt did nothing.
	Forgotten
)

// A BlobResult is the outcome of a BlobOp.
type BlobResult struct {
	Verdict Verdict
	// Value is the life that was created, or the size before an extend or a delete.
	Value uint64
	// State is committed, and no older than the request.
	State BlobState
}
