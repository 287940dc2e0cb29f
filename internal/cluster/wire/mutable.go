package wire

import (
	"context"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// A BlobServer is what a disk does for mutable blobs, beyond taking their writes.
type BlobServer interface {
	// ReadMutable is ReadTract for a mutable tract, and also describes the tract that
	// it read. One that the disk lacks has the zero stamp. Buf is whole chunks, or empty.
	// Unless the disk is present in the row at that version, the error is ErrStaleRow.
	ReadMutable(ctx context.Context, id model.TractID, version tlt.Epoch, offset int, buf []byte) (info model.TractInfo, n int, sums []uint32, err error)

	// FreeTracts durably deletes those of some data tracts that are of a life, or an earlier one.
	FreeTracts(ctx context.Context, ids []model.TractID, life model.Life) error

	// ApplyBlobOp is for the primary of the blob's metadata row, at that version.
	// After an error, the operation may yet take effect.
	ApplyBlobOp(ctx context.Context, op BlobOp, version tlt.Epoch) (BlobResult, error)
}

// A BlobOpKind says what a BlobOp does.
type BlobOpKind uint8

// These values are part of the wire protocol, and must not change.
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

	Life  model.Life
	Table tlt.TableID
	Bytes int64
}

// A BlobState is a mutable blob's metadata. It is zero for a GUID that was never used.
type BlobState struct {
	// Sequence counts the operations applied under this GUID.
	Sequence uint64
	Life     model.Life
	Live     bool
	Table    tlt.TableID
	Size     int64
}

// A Verdict is the primary's answer to an operation.
type Verdict uint8

// These values are part of the wire protocol, and must not change.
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
