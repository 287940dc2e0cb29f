package tlt

import "errors"

// The errors of [Build] and [Table.Rebalance] wrap one of these.
var (
	// ErrWidth means that a width is not from 1 to 32, would narrow a table,
	// or does not suit a cell.
	ErrWidth = errors.New("bad table width")
	// ErrTooFewDisks means that there are fewer disks than columns.
	ErrTooFewDisks = errors.New("too few disks")
	// ErrDiskID means that a disk's id is zero, or is another disk's too.
	ErrDiskID = errors.New("bad disk id")
	// ErrWeight means that a disk's weight is zero.
	ErrWeight = errors.New("bad disk weight")
)

// The errors of encoding and decoding wrap one of these.
var (
	// ErrCorrupt means that a table or share, or its encoding, is not well formed.
	ErrCorrupt = errors.New("corrupt tract locator table")
	// ErrNewerFormat means that an encoding needs a later release to read it.
	ErrNewerFormat = errors.New("tract locator table has a newer format")
)
