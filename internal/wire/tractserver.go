package wire

import (
	"context"

	"github.com/flatstore/flatstore/tlt"
)

// A TractServer serves one disk. No call keeps a buffer after it returns.
type TractServer interface {
	// WriteTract returns once the tract is durable.
	WriteTract(ctx context.Context, tract *Tract, options WriteOptions) error

	// ReadTract fills buf from offset, or as much of it as the tract has, and
	// returns verified bytes with their checksums. Offset is a whole number of
	// chunks, and so is len(buf) unless it reaches the tract's end. Spare capacity
	// of buf may be overwritten up to the next 4 KiB.
	ReadTract(ctx context.Context, id TractID, offset int, buf []byte) (n int, sums []uint32, err error)

	// DeleteTracts returns once those of the tracts that exist are durably gone.
	DeleteTracts(ctx context.Context, ids []TractID) error

	// ListTracts returns a page of the disk's tracts. The first has cursor 0.
	ListTracts(ctx context.Context, cursor uint32) (TractPage, error)
}

// WriteOptions go with a write.
type WriteOptions struct {
	// Version is the writer's version of the tract's row. The write is committed
	// only if the tractserver then has the same.
	Version tlt.Epoch
	// Repair lets the write use the disk's reserve.
	Repair bool
}

// A TractPage is part of a listing.
type TractPage struct {
	Tracts []TractInfo
	// Next is the cursor of the next page, or 0 after the last.
	Next uint32
}
