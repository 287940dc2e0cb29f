package wire

import (
	"context"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// A TractServer serves one disk. No call keeps a buffer after it returns.
type TractServer interface {
	// WriteTract returns once the tract is durable. A mutable tract is refused with
	// ErrSuperseded below the disk's stamp, and with ErrConflict at it with other bytes.
	WriteTract(ctx context.Context, tract *model.Tract, options WriteOptions) error

	// ReadTract fills buf from offset, or as much of it as the tract has, and
	// returns verified bytes. Offset is a whole number of
	// chunks, and so is len(buf) unless it reaches the tract's end. Spare capacity
	// of buf may be overwritten up to the next 4 KiB.
	ReadTract(ctx context.Context, id model.TractID, offset int, buf []byte) (Reading, error)

	// DeleteTracts returns once those of the write-once tracts that exist are durably gone.
	DeleteTracts(ctx context.Context, ids []model.TractID) error

	// ListTracts returns a page of the disk's tracts. The first has cursor 0.
	ListTracts(ctx context.Context, cursor uint32) (TractPage, error)
}

// A Reading is the outcome of a read.
type Reading struct {
	Bytes int
	// Sums has the checksum of each chunk.
	Sums []uint32
	Load Load
}

// A Load is what a disk reports with each read, so that the reader can tell a
// slow disk from a busy one, and both from a slow network.
type Load struct {
	// Took is the time that the read spent in the tractserver.
	Took time.Duration
	// Transfers and Bytes are those that were under way when it arrived, for any client.
	Transfers, Bytes int
}

// WriteOptions go with a write.
type WriteOptions struct {
	// Version is the writer's version of the tract's row. The write is committed
	// only if the tractserver then has the same.
	Version tlt.Epoch
	// Repair lets the write use the disk's reserve.
	Repair bool
	// Conditional refuses the write, with ErrConflict, if the disk's stamp is above Base.
	Conditional bool
	Base        model.Stamp
}

// A TractPage is part of a listing.
type TractPage struct {
	Tracts []model.TractInfo
	// Next is the cursor of the next page, or 0 after the last.
	Next uint32
}

// A Disk is a tractserver as the other servers see it.
type Disk interface {
	TractServer
	BlobServer

	// ListRows returns a page of the tracts in some rows. The listing includes
	// every write that the disk has committed, or ever will, under a version of
	// those rows from before query.Epoch.
	ListRows(ctx context.Context, query *RowQuery) (TractPage, error)

	// FetchTract reads a whole tract into buf, verified, for repair. If buf is
	// too short, the error is ErrCorrupt, or ErrConflict for a mutable tract, which
	// may have grown. Spare capacity is as for ReadTract.
	FetchTract(ctx context.Context, id model.TractID, buf []byte) (*model.Tract, error)

	// Probe returns once the disk has made a small write durable.
	Probe(ctx context.Context) error

	// Usage returns what the next heartbeat would say.
	Usage(ctx context.Context) (Usage, error)
}

// A RowQuery asks for the tracts of some rows of one table.
type RowQuery struct {
	Table tlt.TableID
	// Length is the asker's length of the table. If the disk's differs, the error is ErrStaleRow.
	Length int
	Rows   []int
	// Epoch is the least that the disk must have adopted before it answers.
	Epoch tlt.Epoch
	// AnyHolder lets a disk answer that is not current in all the rows. Otherwise
	// that is ErrStaleRow.
	AnyHolder bool
	Cursor    uint32
}
