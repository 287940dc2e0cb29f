package writeonce

import (
	"errors"

	"github.com/flatstore/flatstore/internal/rows"
	"github.com/flatstore/flatstore/internal/wire"
)

// Test for these with errors.Is.
var (
	// ErrFull means that a disk which the write needs has no room.
	ErrFull = wire.ErrFull
	// ErrUnavailable means that the disks which a call needs did not answer in
	// time. Trying again later may work.
	ErrUnavailable = wire.ErrUnavailable
	// ErrLost means that every disk that should have some bytes has answered
	// that it lacks them, or that they fail their checksum.
	ErrLost = rows.ErrLost
	// ErrSize means that a source was longer or shorter than its stated size, or
	// that a range lies outside its blob.
	ErrSize = errors.New("size mismatch")
)

// isDamage reports whether a disk has answered that it cannot supply a tract.
func isDamage(err error) bool {
	return errors.Is(err, wire.ErrCorrupt) || errors.Is(err, wire.ErrNoTract)
}
