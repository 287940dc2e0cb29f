package fds

import (
	"errors"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/blob/mutable"
)

// Test for these with errors.Is.
var (
	// ErrNotExist means that no blob has the GUID, or that the one which was opened has been deleted.
	ErrNotExist = mutable.ErrNotExist
	// ErrExist means that a blob has the GUID already.
	ErrExist = mutable.ErrExist
	// ErrOutOfRange means that a tract, an offset or a length lies outside its blob, or is negative.
	ErrOutOfRange = mutable.ErrOutOfRange
	// ErrClosed means that the Client, Blob, Reader or Writer has been closed.
	ErrClosed = errors.New("use after close")
	// ErrFull means that a disk which the call needs has no room.
	ErrFull = base.ErrFull
	// ErrUnavailable means that the servers which the call needs did not answer in
	// time. Trying again later may work.
	ErrUnavailable = base.ErrUnavailable
	// ErrLost means that no copy of a tract's latest write passes its checksums. Writing the tract again mends it.
	ErrLost = mutable.ErrLost
	// ErrOutcomeUnknown means that a create, extend or delete may have taken effect, or may yet.
	ErrOutcomeUnknown = mutable.ErrOutcomeUnknown
	// ErrWrongSecret means that the cluster has another secret.
	ErrWrongSecret = base.ErrWrongSecret
	// ErrReplicas means that the cluster cannot keep so many copies.
	ErrReplicas = errors.New("cannot keep that number of copies")
)
