package writeonce

import (
	"errors"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/blob/rows"
)

// Test for these with errors.Is.
var (
	// ErrFull means that a disk which the write needs has no room.
	ErrFull = base.ErrFull
	// ErrUnavailable means that the disks which a call needs did not answer in
	// time. Trying again later may work.
	ErrUnavailable = base.ErrUnavailable
	// ErrLost means that every disk that should have some bytes has answered
	// that it lacks them, or that they fail their checksum.
	ErrLost = rows.ErrLost
	// ErrSize means that a source was longer or shorter than its stated size, or
	// that a range lies outside its blob.
	ErrSize = errors.New("size mismatch")
)

// isBadCopy reports whether a disk has a tract, and cannot supply some of it. Such a copy is
// worth rewriting, and its other chunks are worth reading.
func isBadCopy(err error) bool {
	return errors.Is(err, base.ErrCorrupt) || errors.Is(err, base.ErrUnreadable)
}

// isDamage reports whether a disk has answered that it has no good copy of a tract.
// A device that fails a read has not: behind a loose cable, the bytes are intact.
func isDamage(err error) bool {
	return errors.Is(err, base.ErrCorrupt) || errors.Is(err, base.ErrNoTract)
}
