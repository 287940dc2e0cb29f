package device

import (
	"errors"

	"golang.org/x/sys/unix"
)

const hasBlockDevices = false

func bypassCache(fd int) bool {
	_, err := unix.FcntlInt(uintptr(fd), unix.F_NOCACHE, 1)
	return err == nil
}

// noReadAhead is only advice.
func noReadAhead(fd int) { _, _ = unix.FcntlInt(uintptr(fd), unix.F_RDAHEAD, 0) }

// flush empties the drive's cache too, which fsync here does not.
func flush(fd int) error {
	_, err := unix.FcntlInt(uintptr(fd), unix.F_FULLFSYNC, 0)
	if errors.Is(err, errors.ErrUnsupported) {
		return unix.Fsync(fd)
	}
	return err
}

// allocate is unsupported on macOS: F_PREALLOCATE does not fill holes.
func allocate(int, int64, int64) error { return errors.ErrUnsupported }

func punch(fd int, offset, length int64) error {
	// Package unix has no fpunchhole_t, but fstore_t starts with the same layout.
	return unix.FcntlFstore(uintptr(fd), unix.F_PUNCHHOLE, &unix.Fstore_t{Offset: offset, Length: length})
}

func unitBytes(system *unix.Statfs_t) int64 { return int64(system.Bsize) }
