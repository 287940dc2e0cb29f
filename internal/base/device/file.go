package device

import (
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/buffer"
)

const (
	// maxPieces is IOV_MAX.
	maxPieces = 1024
	// unknownBytes stands in for the size of a file system that does not tell it.
	unknownBytes = 1 << 44
)

// A File is a real Device.
type File struct {
	file    *os.File
	fd      int
	regular bool
	direct  bool
	// cached is the same file, opened again without direct I/O.
	cached   *os.File
	cachedFD int
	location Location
}

// Location returns where a regular file was opened. It is zero for a block device, which udev may rename.
func (f *File) Location() Location { return f.location }

// Direct reports whether I/O bypasses the page cache.
func (f *File) Direct() bool { return f.direct }

// Read implements Device.
func (f *File) Read(p []byte, offset int64) error { return f.read(f.fd, p, offset) }

// ReadCached implements Device.
func (f *File) ReadCached(p []byte, offset int64) error { return f.read(f.cachedFD, p, offset) }

func (f *File) read(fd int, p []byte, offset int64) error {
	for len(p) > 0 {
		n, err := unix.Pread(fd, p, offset)
		switch {
		case errors.Is(err, unix.EINTR):
			continue
		case err != nil:
			return fmt.Errorf("read at byte %d: %w", offset, err)
		case n == 0 && !f.regular:
			return fmt.Errorf("read at byte %d: %w", offset, io.ErrUnexpectedEOF)
		case n == 0 || f.direct && n%buffer.Alignment != 0:
			clear(p[n:])
			return nil
		}
		p, offset = p[n:], offset+int64(n)
	}
	return nil
}

// Write implements Device.
func (f *File) Write(pieces [][]byte, offset int64) error {
	for len(pieces) > 0 {
		n, err := unix.Pwritev(f.fd, pieces[:min(len(pieces), maxPieces)], offset)
		if errors.Is(err, unix.EINTR) {
			continue
		} else if err == nil && n == 0 {
			err = io.ErrShortWrite
		}
		if err != nil {
			return fmt.Errorf("write at byte %d: %w", offset, classify(err))
		}
		pieces, offset = skip(pieces, n), offset+int64(n)
	}
	return nil
}

func skip(pieces [][]byte, n int) [][]byte {
	for len(pieces) > 0 && n >= len(pieces[0]) {
		n, pieces = n-len(pieces[0]), pieces[1:]
	}
	if n == 0 {
		return pieces
	}
	return append([][]byte{pieces[0][n:]}, pieces[1:]...)
}

// Flush implements Device.
func (f *File) Flush() error { return call("flush", func() error { return flush(f.fd) }) }

// Reserve implements Device. Where space cannot be set aside it only extends
// the file, and so it must not race with itself.
func (f *File) Reserve(offset, length int64) error {
	if !f.regular {
		return nil
	}
	return call("reserve space", func() error {
		if err := allocate(f.fd, offset, length); !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
		var stat unix.Stat_t
		if err := unix.Fstat(f.fd, &stat); err != nil || stat.Size >= offset+length {
			return err
		}
		return unix.Ftruncate(f.fd, offset+length)
	})
}

// Punch implements Device.
func (f *File) Punch(offset, length int64) error {
	return call("punch a hole", func() error { return punch(f.fd, offset, length) })
}

// Info implements Device.
func (f *File) Info() (Info, error) {
	if !f.regular {
		size, err := f.file.Seek(0, io.SeekEnd)
		return Info{SizeBytes: size}, err
	}
	var stat unix.Stat_t
	var system unix.Statfs_t
	if err := errors.Join(
		call("stat", func() error { return unix.Fstat(f.fd, &stat) }),
		call("statfs", func() error { return unix.Fstatfs(f.fd, &system) }),
	); err != nil {
		return Info{}, err
	}
	info := Info{SizeBytes: stat.Size, IsFile: true, AllocatedBytes: stat.Blocks * 512}
	unit := unitBytes(&system)
	info.TotalBytes, info.AvailableBytes = int64(system.Blocks)*unit, int64(system.Bavail)*unit
	if system.Blocks == 0 {
		info.TotalBytes, info.AvailableBytes = unknownBytes, unknownBytes
	}
	return info, nil
}

// Close releases the lock. No other call may be under way, or follow.
func (f *File) Close() error { return errors.Join(f.cached.Close(), f.file.Close()) }

func call(what string, systemCall func() error) error {
	err := systemCall()
	for errors.Is(err, unix.EINTR) {
		err = systemCall()
	}
	if err != nil {
		return fmt.Errorf("%s: %w", what, classify(err))
	}
	return nil
}

func classify(err error) error {
	if errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) || errors.Is(err, unix.EFBIG) {
		return fmt.Errorf("%w: %w", base.ErrFull, err)
	}
	return err
}
