package base

import (
	"errors"
	"fmt"
)

// These errors keep their identity between components. Test for them with errors.Is.
var (
	// ErrCorrupt means that stored or received bytes failed their checksum.
	ErrCorrupt = errors.New("data is corrupt")
	// ErrUnreadable means that a device has failed a read. Unlike ErrCorrupt it says nothing
	// of the stored bytes: behind a loose cable they are intact.
	ErrUnreadable = errors.New("the device cannot read it")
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
	// ErrOlderRelease means that a request was not sent, because the server's release does not have it.
	ErrOlderRelease = errors.New("it runs an older release")
	// ErrRefused means that a request was understood, and will never be granted as it stands.
	ErrRefused = errors.New("refused")
	// ErrWrongSecret means that a peer has another cluster secret.
	ErrWrongSecret = errors.New("the cluster secret does not match")
	// ErrOldCatalog means that the catalog is an older copy of itself, and so must not be used.
	ErrOldCatalog = errors.New("the catalog is an old copy")
	// ErrUnverified means that Flatstore cannot rule out that the catalog is an old
	// copy, because the disks that would show it are unreachable.
	ErrUnverified = errors.New("too many disks are away to be sure that the catalog is up to date: bring them back, or give them up with `flatstore disk lost`")
	// ErrSuperseded means that a disk has a later write of a mutable tract.
	ErrSuperseded = errors.New("a later write is there")
	// ErrConflict means that a mutable tract is not as the caller last saw it.
	ErrConflict = errors.New("the tract has changed")
)

// A NotLeaderError sends the caller to another metaserver. It wraps ErrUnavailable.
type NotLeaderError struct {
	// Leader is an address, or empty if none is known.
	Leader string
}

func (e *NotLeaderError) Error() string {
	if e.Leader == "" {
		return "no metaserver leads"
	}
	return fmt.Sprintf("the metaserver at %s leads", e.Leader)
}

func (e *NotLeaderError) Unwrap() error { return ErrUnavailable }
