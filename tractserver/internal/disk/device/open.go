package device

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// Open opens and locks the block device or regular file at path. If create is
// set, a missing file is made; its directory must exist.
func Open(path string, create bool) (*File, error) {
	flags, err := openFlags(path, create)
	if err != nil {
		return nil, err
	}
	file, err := os.OpenFile(path, flags, 0o600)
	switch {
	case errors.Is(err, unix.EBUSY):
		return nil, ErrInUse
	case errors.Is(err, unix.ELOOP):
		return nil, fmt.Errorf("it is a link to nothing: %w", fs.ErrNotExist)
	case err != nil:
		return nil, classify(err)
	}
	f := &File{file: file, fd: int(file.Fd()), regular: flags&os.O_EXCL == 0}
	if err = f.prepare(path); err == nil {
		err = f.openCached(path)
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return f, nil
}

func (f *File) openCached(path string) (err error) {
	if f.cached, err = os.Open(path); err != nil {
		return err
	}
	f.cachedFD = int(f.cached.Fd())
	noReadAhead(f.cachedFD)
	return nil
}

func openFlags(path string, create bool) (int, error) {
	info, err := os.Stat(path)
	switch {
	case create && errors.Is(err, fs.ErrNotExist) && !namesDevice(path):
		// A link that dangles may be to a device that is unplugged.
		return os.O_RDWR | os.O_CREATE | unix.O_NOFOLLOW, nil
	case err != nil:
		return 0, err
	case info.Mode().IsRegular():
		return os.O_RDWR, nil
	case info.Mode().Type() == fs.ModeDevice && hasBlockDevices:
		// The kernel then refuses a device that is mounted or part of another.
		return os.O_RDWR | os.O_EXCL, nil
	}
	return 0, errors.New("neither a regular file nor, on Linux, a block device")
}

// namesDevice keeps a mistyped device name from becoming a file in memory.
func namesDevice(path string) bool {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	if directory, err := filepath.EvalSymlinks(filepath.Dir(path)); err == nil {
		path = filepath.Join(directory, filepath.Base(path))
	}
	return strings.HasPrefix(path, "/dev/") && !strings.HasPrefix(path, "/dev/shm/")
}

func (f *File) prepare(path string) error {
	if err := unix.Flock(f.fd, unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		return ErrInUse
	} else if err != nil {
		return fmt.Errorf("lock: %w", err)
	}
	f.direct = bypassCache(f.fd)
	if !f.regular {
		return nil
	}
	// Not only for a file made just now: its maker may have died before this point.
	target, err := filepath.EvalSymlinks(path)
	if err != nil {
		return err
	}
	directory, err := os.Open(filepath.Dir(target))
	if err != nil {
		return err
	}
	return errors.Join(directory.Sync(), directory.Close())
}
