package record

import (
	"context"
	"errors"
	"fmt"

	"github.com/flatstore/flatstore/cmd/flatsort/internal/store"
)

// ErrNotWhole means that a blob ends within a record.
var ErrNotWhole = errors.New("not a whole number of records")

// A File is a blob of records. One that straddles two tracts belongs to the first.
type File struct {
	// Records is how many there were when the file was opened.
	Records int64

	guid                    string
	blob                    store.Blob
	recordBytes, tractBytes int64
}

// Open opens a blob that must hold whole records.
func Open(ctx context.Context, s store.Store, guid string, format Format) (*File, error) {
	if err := format.Check(); err != nil {
		return nil, err
	}
	blob, err := s.Open(ctx, guid)
	if err != nil {
		return nil, fmt.Errorf("opening blob %s: %w", guid, err)
	}
	size, err := blob.Size(ctx)
	recordBytes := int64(format.Bytes)
	if err == nil && size%recordBytes != 0 {
		err = fmt.Errorf("%w: its %d bytes are %d records of %d bytes, and %d over",
			ErrNotWhole, size, size/recordBytes, recordBytes, size%recordBytes)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("blob %s: %w", guid, err), blob.Close())
	}
	return &File{Records: size / recordBytes, guid: guid, blob: blob, recordBytes: recordBytes, tractBytes: int64(s.TractBytes())}, nil
}

// Close closes the blob.
func (f *File) Close() error { return f.blob.Close() }

// Tracts is how many tracts have a record that begins in them.
func (f *File) Tracts() int64 {
	if f.Records == 0 {
		return 0
	}
	return (f.Records-1)*f.recordBytes/f.tractBytes + 1
}

// BufferBytes is the room that ReadTract needs.
func (f *File) BufferBytes() int { return int(f.tractBytes + f.recordBytes) }

// ReadTract returns the records that begin in a tract, within buf, and the index of the first.
func (f *File) ReadTract(ctx context.Context, tract int64, buf []byte) (records []byte, first int64, err error) {
	start := tract * f.tractBytes
	first, end := f.firstFrom(start), f.firstFrom(start+f.tractBytes)
	// Reading from the tract's start keeps the transfer aligned with its checksums.
	buf = buf[:end*f.recordBytes-start]
	if err := f.read(ctx, buf, start); err != nil {
		return nil, 0, err
	}
	return buf[first*f.recordBytes-start:], first, nil
}

// ReadRecords fills buf with the records from first on.
func (f *File) ReadRecords(ctx context.Context, first int64, buf []byte) error {
	return f.read(ctx, buf, first*f.recordBytes)
}

func (f *File) firstFrom(offset int64) int64 {
	return min((offset+f.recordBytes-1)/f.recordBytes, f.Records)
}

func (f *File) read(ctx context.Context, buf []byte, offset int64) error {
	if err := f.blob.ReadAt(ctx, buf, offset); err != nil {
		return fmt.Errorf("reading blob %s at byte %d: %w", f.guid, offset, err)
	}
	return nil
}
