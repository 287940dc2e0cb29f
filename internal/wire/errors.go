package wire

import "errors"

// These errors keep their identity between components. Test for them with errors.Is.
var (
	// ErrCorrupt means that stored or received bytes failed their checksum.
	ErrCorrupt = errors.New("data is corrupt")
	// ErrNoTract means that a disk holds no tract of that name.
	ErrNoTract = errors.New("no such tract")
	// ErrFull means that a disk has no room. It is not a failure of the disk.
	ErrFull = errors.New("disk is full")
	// ErrDiskFailed means that a disk takes no writes until it has been reopened.
	ErrDiskFailed = errors.New("disk has failed")
	// ErrStaleRow means that the caller's version of a row is not the tractserver's.
	ErrStaleRow = errors.New("row version is stale")
	// ErrUnavailable means that a component cannot be reached, or is closed.
	ErrUnavailable = errors.New("unavailable")
	// ErrNewerFormat means that a later release of Flatstore wrote the data.
	ErrNewerFormat = errors.New("written by a newer version of Flatstore")
)
