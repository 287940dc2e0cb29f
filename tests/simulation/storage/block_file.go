package storage

import (
	"io"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/base/device"
)

// A blockFile is a file whose bytes are on a device. It is written in whole blocks.
type blockFile struct {
	vfs.File
	device device.Device
}

func (f blockFile) ReadAt(p []byte, offset int64) (int, error) {
	info, err := f.device.Info()
	end := min(offset+int64(len(p)), info.SizeBytes)
	if err != nil {
		return 0, err
	} else if offset >= end {
		return 0, io.EOF
	}
	start := offset - offset%device.BlockBytes
	blocks := buffer.Aligned(int(end-start+device.BlockBytes-1) / device.BlockBytes * device.BlockBytes)
	if err := f.device.Read(blocks, start); err != nil {
		return 0, err
	}
	n := copy(p, blocks[offset-start:end-start])
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

func (f blockFile) WriteAt(p []byte, offset int64) (int, error) {
	blocks := buffer.Aligned(len(p))
	copy(blocks, p)
	if err := f.device.Write([][]byte{blocks}, offset); err != nil {
		return 0, err
	}
	return len(p), nil
}

func (f blockFile) Sync() error     { return f.device.Flush() }
func (f blockFile) SyncData() error { return f.device.Flush() }
