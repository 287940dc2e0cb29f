// Package device reads and writes a block device, or a file used as one.
package device

import (
	"errors"
)

// ErrInUse means that something else has the device open or mounted.
var ErrInUse = errors.New("device is in use")

// A Device is safe for concurrent use. Offsets, lengths and the addresses of
// buffers are multiples of 4 KiB. An error for want of space wraps base.ErrFull.
type Device interface {
	// Read fills p. A file reads as zeros past its end.
	Read(p []byte, offset int64) error
	// ReadCached is Read through the page cache. It may return stale data, and
	// its success does not show that the device is readable.
	ReadCached(p []byte, offset int64) error
	// Write stores pieces end to end. They are not durable until the next Flush.
	Write(pieces [][]byte, offset int64) error
	// Flush makes every completed write durable.
	Flush() error
	// Reserve has the file system set space aside for a range, and keeps its contents.
	Reserve(offset, length int64) error
	// Punch gives a range back to the file system.
	Punch(offset, length int64) error
	Info() (Info, error)
	Close() error
}

// An Opener returns the device at a path. Its error wraps fs.ErrNotExist if there is none.
type Opener func(path string) (Device, error)

// Info is a device's size at one moment.
type Info struct {
	SizeBytes int64
	// IsFile is false for a block device, which has none of the fields below.
	IsFile bool
	// AllocatedBytes is what the file takes of its file system.
	AllocatedBytes int64
	// TotalBytes and AvailableBytes describe that file system.
	TotalBytes, AvailableBytes int64
}
