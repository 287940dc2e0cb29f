package raftkv

import (
	"context"
	"errors"
	"io"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	// descriptorTimeout is how long an open is retried while the process has no
	// file descriptors. After that the store stops, and the restart frees them.
	descriptorTimeout = time.Minute
	descriptorPause   = 20 * time.Millisecond
)

// descriptors counts the calls that wait for a file descriptor.
type descriptors struct{ waiting atomic.Int32 }

func (d *descriptors) exhausted() bool { return d.waiting.Load() > 0 }

// maxOpenTables leaves most of the process's descriptors to its connections.
func maxOpenTables() int {
	const pebbleDefault = 1000
	var limit syscall.Rlimit
	err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit)
	if err != nil {
		return pebbleDefault
	}
	return int(min(pebbleDefault, limit.Cur/4))
}

// A watchedFS is the file system that Pebble uses. It times reads and writes
// for the watchdog. It also retries when file descriptors run out, which Pebble
// would treat as a failed disk.
//
// Syncs of tables are not timed: they are large, so a busy disk may be slow. If
// one hangs, applying entries stalls in the end, and that is timed.
type watchedFS struct {
	vfs.FS
	// ctx ends when the store closes.
	ctx        context.Context
	diskHealth *diskHealth
}

// withDescriptor runs call, and retries while it fails with EMFILE or ENFILE.
// Such a call has done nothing, so it is safe to repeat.
func withDescriptor[T any](f watchedFS, timed *hangDetector, call func() (T, error)) (T, error) {
	defer timed.end(timed.begin())
	result, err := call()
	if !outOfDescriptors(err) {
		return result, err
	}
	f.diskHealth.descriptors.waiting.Add(1)
	defer f.diskHealth.descriptors.waiting.Add(-1)
	for deadline := time.Now().Add(descriptorTimeout); outOfDescriptors(err) && time.Now().Before(deadline) && f.ctx.Err() == nil; {
		time.Sleep(descriptorPause)
		result, err = call()
	}
	return result, err
}

func outOfDescriptors(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)
}

func (f watchedFS) watched(file vfs.File, err error) (vfs.File, error) {
	if err != nil {
		return nil, err
	}
	return watchedFile{file, f.diskHealth}, nil
}

func (f watchedFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return f.watched(withDescriptor(f, f.diskHealth.writes, func() (vfs.File, error) { return f.FS.Create(name, category) }))
}

func (f watchedFS) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	return f.watched(withDescriptor(f, f.diskHealth.reads, func() (vfs.File, error) { return f.FS.Open(name, options...) }))
}

func (f watchedFS) OpenDir(name string) (vfs.File, error) {
	return withDescriptor(f, f.diskHealth.writes, func() (vfs.File, error) { return f.FS.OpenDir(name) })
}

func (f watchedFS) List(dir string) ([]string, error) {
	return withDescriptor(f, f.diskHealth.writes, func() ([]string, error) { return f.FS.List(dir) })
}

func (f watchedFS) Unwrap() vfs.FS { return f.FS }

type watchedFile struct {
	vfs.File
	diskHealth *diskHealth
}

func (f watchedFile) ReadAt(buf []byte, offset int64) (int, error) {
	began := f.diskHealth.reads.begin()
	read, err := f.File.ReadAt(buf, offset)
	f.diskHealth.reads.end(began)
	if err == nil || errors.Is(err, io.EOF) {
		return read, err
	}
	isNew := f.diskHealth.damage.failed(err, time.Now())
	if !isNew {
		time.Sleep(retryPause)
	}
	return read, err
}

func (f watchedFile) Write(data []byte) (int, error) {
	defer f.diskHealth.writes.end(f.diskHealth.writes.begin())
	return f.File.Write(data)
}
