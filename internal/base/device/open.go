package device

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// lockTimeout is how long Open waits for a shared lock to be released. udev
// holds one while it probes a device, which it does each time that a writer
// closes the device.
const lockTimeout = 10 * time.Second

// Open opens and locks the block device or regular file at path. If create is
// set, a missing file is made; its directory must exist.
func Open(path string, create bool) (*File, error) {
	flags, err := openFlags(path, create)
	if err != nil {
		return nil, err
	}
	return open(path, flags, (*File).prepare)
}

// Peek opens a device only for reading, which does not make udev probe it. It refuses
// one that Open has locked, but not one that is mounted.
func Peek(path string) (*File, error) {
	if _, err := openFlags(path, false); err != nil {
		return nil, err
	}
	return open(path, os.O_RDONLY, func(f *File, _ string) error {
		f.direct = bypassCache(f.fd)
		return f.tryLock(unix.LOCK_SH)
	})
}

func open(path string, flags int, prepare func(*File, string) error) (*File, error) {
	file, err := os.OpenFile(path, flags, 0o600)
	switch {
	case errors.Is(err, unix.EBUSY):
		return nil, ErrInUse
	case errors.Is(err, unix.ELOOP):
		return nil, fmt.Errorf("it is a link to nothing: %w", fs.ErrNotExist)
	case err != nil:
		return nil, classify(err)
	}
	f := &File{file: file, fd: int(file.Fd())}
	info, err := file.Stat()
	if err == nil {
		f.regular = info.Mode().IsRegular()
		err = prepare(f, path)
	}
	if err == nil {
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

// namesDevice reports whether path is under /dev, where a mistyped device name
// must not be created as a file in RAM.
func namesDevice(path string) bool {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	if directory, err := filepath.EvalSymlinks(filepath.Dir(path)); err == nil {
		path = filepath.Join(directory, filepath.Base(path))
	}
	return strings.HasPrefix(path, "/dev/") && !strings.HasPrefix(path, "/dev/shm/")
}

func (f *File) tryLock(how int) error {
	err := call("lock", func() error { return unix.Flock(f.fd, how|unix.LOCK_NB) })
	if errors.Is(err, unix.EWOULDBLOCK) {
		return ErrInUse
	}
	return err
}

// lock takes the exclusive lock. It waits out shared locks, such as udev's, but
// fails at once if another server holds the exclusive lock.
func (f *File) lock() error {
	for deadline := time.Now().Add(lockTimeout); ; time.Sleep(20 * time.Millisecond) {
		if err := f.tryLock(unix.LOCK_EX); !errors.Is(err, ErrInUse) || time.Now().After(deadline) {
			return err
		}
		if err := errors.Join(f.tryLock(unix.LOCK_SH), f.tryLock(unix.LOCK_UN)); err != nil {
			return err
		}
	}
}

func (f *File) prepare(path string) error {
	if err := f.lock(); err != nil {
		return err
	}
	f.direct = bypassCache(f.fd)
	if !f.regular {
		return nil
	}
	f.location = Locate(path)
	// Sync the directory even if the file existed: the process that created it
	// may have died before this point.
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
