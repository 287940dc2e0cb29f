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
	// descriptorPatience is how long a file waits to be opened. After that the
	// store stops, and a restart closes whatever holds the descriptors.
	descriptorPatience = time.Minute
	descriptorPause    = 20 * time.Millisecond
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

// A watchedFS is the state's file system. It times reads and writes, and waits out a
// shortage of file descriptors, which Pebble would take for the failure of the disk.
//
// Flushes of tables are not timed. They are large, so a busy disk may take long,
// and nothing waits for them until an entry cannot be applied.
type watchedFS struct {
	vfs.FS
	// ctx ends when the store closes.
	ctx    context.Context
	vitals *vitals
}

// withDescriptor repeats a call that failed for want of a descriptor, and so did nothing.
func withDescriptor[T any](f watchedFS, timed *watch, call func() (T, error)) (T, error) {
	defer timed.end(timed.begin())
	result, err := call()
	if !outOfDescriptors(err) {
		return result, err
	}
	f.vitals.descriptors.waiting.Add(1)
	defer f.vitals.descriptors.waiting.Add(-1)
	for deadline := time.Now().Add(descriptorPatience); outOfDescriptors(err) && time.Now().Before(deadline) && f.ctx.Err() == nil; {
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
	return watchedFile{file, f.vitals}, nil
}

func (f watchedFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return f.watched(withDescriptor(f, f.vitals.writes, func() (vfs.File, error) { return f.FS.Create(name, category) }))
}

func (f watchedFS) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	return f.watched(withDescriptor(f, f.vitals.reads, func() (vfs.File, error) { return f.FS.Open(name, options...) }))
}

func (f watchedFS) OpenDir(name string) (vfs.File, error) {
	return withDescriptor(f, f.vitals.writes, func() (vfs.File, error) { return f.FS.OpenDir(name) })
}

func (f watchedFS) List(dir string) ([]string, error) {
	return withDescriptor(f, f.vitals.writes, func() ([]string, error) { return f.FS.List(dir) })
}

func (f watchedFS) Unwrap() vfs.FS { return f.FS }

type watchedFile struct {
	vfs.File
	vitals *vitals
}

func (f watchedFile) ReadAt(buf []byte, offset int64) (int, error) {
	began := f.vitals.reads.begin()
	read, err := f.File.ReadAt(buf, offset)
	f.vitals.reads.end(began)
	if err == nil || errors.Is(err, io.EOF) {
		return read, err
	}
	news := f.vitals.damage.failed(err, time.Now())
	if !news {
		time.Sleep(retryPause)
	}
	return read, err
}

func (f watchedFile) Write(data []byte) (int, error) {
	defer f.vitals.writes.end(f.vitals.writes.begin())
	return f.File.Write(data)
}
