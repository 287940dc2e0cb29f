package device

import (
	"errors"

	"golang.org/x/sys/unix"

	"github.com/flatstore/flatstore/internal/base/buffer"
)

const hasBlockDevices = true

// bypassCache turns direct I/O on, if the file system has it at our alignment.
func bypassCache(fd int) bool {
	flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
	if err != nil {
		return false
	}
	if _, err := unix.FcntlInt(uintptr(fd), unix.F_SETFL, flags|unix.O_DIRECT); err != nil {
		return false
	}
	if _, err := unix.Pread(fd, buffer.Aligned(buffer.Alignment), buffer.Alignment); errors.Is(err, unix.EINVAL) {
		_, err = unix.FcntlInt(uintptr(fd), unix.F_SETFL, flags)
		return err != nil
	}
	return true
}

// noReadAhead is only advice. What lies next on the device is seldom what is read next.
func noReadAhead(fd int) { _ = unix.Fadvise(fd, 0, 0, unix.FADV_RANDOM) }

func flush(fd int) error { return unix.Fdatasync(fd) }

func allocate(fd int, offset, length int64) error { return unix.Fallocate(fd, 0, offset, length) }

func punch(fd int, offset, length int64) error {
	return unix.Fallocate(fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, offset, length)
}

func unitBytes(system *unix.Statfs_t) int64 { return system.Frsize }
