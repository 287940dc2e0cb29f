package disk

import (
	"errors"
	"fmt"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/base/device"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
)

// Read fills buf from offset in a tract, or reads to the tract's end, and
// appends the stored checksums of those chunks to sums. Offset is a whole
// number of chunks, and so is len(buf) unless it reaches the end.
//
// The bytes are verified. If they fail, or the tract is of kind model.Ruined, the error wraps
// base.ErrCorrupt. If the device cannot read them, it wraps base.ErrUnreadable. A buf from
// package buffer is filled without a copy, and may be overwritten up to the next multiple of 4 KiB.
func (d *Disk) Read(id model.TractID, offset int, buf []byte, sums []uint32) (int, []uint32, error) {
	return d.read(d.device.Read, id, offset, buf, sums)
}

// maxCachedBytes is the longest tract that is read through the page cache. A
// longer tract would evict everything else, and is cheaper to read directly.
const maxCachedBytes = 1 << 20

// ReadCached is Read through the page cache. The checksums make that safe:
// stale bytes fail them, and are read again from the device.
func (d *Disk) ReadCached(id model.TractID, offset int, buf []byte, sums []uint32) (int, []uint32, error) {
	if info, _ := d.Stat(id); info.Length > maxCachedBytes {
		return d.Read(id, offset, buf, sums)
	}
	n, all, err := d.read(d.device.ReadCached, id, offset, buf, sums)
	// The cache reads ahead, so the bad sector that it met may not be in this range.
	if errors.Is(err, base.ErrCorrupt) || errors.Is(err, base.ErrUnreadable) {
		return d.Read(id, offset, buf, sums)
	}
	return n, all, err
}

// ReadStamped is Read for a mutable tract, which may be replaced at any moment.
// It also returns the TractInfo of the version that it read, even if that is
// corrupt. If buf is not whole chunks and the tract is longer than buf, the
// error wraps base.ErrConflict.
func (d *Disk) ReadStamped(id model.TractID, offset int, buf []byte) (model.TractInfo, int, []uint32, error) {
	if err := d.enter(); err != nil {
		return model.TractInfo{}, 0, nil, err
	}
	defer d.calls.Done()
	t, ok := d.pin(id)
	if !ok {
		return model.TractInfo{}, 0, nil, fmt.Errorf("tract %s: %w", id, base.ErrNoTract)
	}
	defer d.unpin(&t)
	if t.Kind == model.Ruined && len(buf) > 0 {
		return t.TractInfo, 0, nil, errLostTract(id)
	}
	if len(buf)%model.ChunkBytes != 0 && t.Length-offset > len(buf) {
		return t.TractInfo, 0, nil, fmt.Errorf("tract %s has %d bytes: %w", id, t.Length, base.ErrConflict)
	}
	n, sums, err := d.readPinned(d.device.Read, &t, offset, buf, nil)
	return t.TractInfo, n, sums, err
}

func errLostTract(id model.TractID) error {
	return fmt.Errorf("tract %s had no good copy when it was moved: %w", id, base.ErrCorrupt)
}

// A reader is one of the device's ways to read.
type reader = func(p []byte, offset int64) error

func (d *Disk) read(from reader, id model.TractID, offset int, buf []byte, sums []uint32) (int, []uint32, error) {
	if err := d.enter(); err != nil {
		return 0, sums, err
	}
	defer d.calls.Done()
	t, ok := d.pin(id)
	if !ok {
		return 0, sums, fmt.Errorf("tract %s: %w", id, base.ErrNoTract)
	}
	defer d.unpin(&t)
	if t.Kind == model.Ruined {
		return 0, sums, errLostTract(id)
	}
	return d.readPinned(from, &t, offset, buf, sums)
}

func (d *Disk) readPinned(from reader, t *format.Tract, offset int, buf []byte, sums []uint32) (int, []uint32, error) {
	id := t.ID
	n := max(0, min(len(buf), t.Length-offset))
	if offset < 0 || offset%model.ChunkBytes != 0 || n%model.ChunkBytes != 0 && offset+n != t.Length {
		return 0, sums, fmt.Errorf("tract %s: %d bytes at %d are not whole chunks", id, len(buf), offset)
	}
	if n == 0 {
		return 0, sums, nil
	}
	if err := d.load(from, t, offset, buf[:n]); err != nil {
		d.setUnreadable(id, true)
		return 0, sums, fmt.Errorf("tract %s: %w: %w", id, base.ErrUnreadable, err)
	}
	all := t.AppendSums(sums, offset/model.ChunkBytes, model.Chunks(n))
	if err := model.Verify(id, offset, buf[:n], all[len(sums):]); err != nil {
		return 0, sums, err
	}
	return n, all, nil
}

// load fills buf from offset in the tract, unverified.
func (d *Disk) load(from reader, t *format.Tract, offset int, buf []byte) error {
	var all, wanted [4]format.Extent
	blocks := format.Blocks(len(buf))
	extents := format.Slice(wanted[:0], t.AppendExtents(all[:0]), format.Blocks(offset), blocks)
	padded := int(blocks) * format.BlockBytes
	if buffer.IsAligned(buf) && cap(buf) >= padded {
		return device.ReadExtents(from, buf[:padded], extents)
	}
	bounce := d.buffers.Get(padded)
	defer d.buffers.Put(bounce)
	if err := device.ReadExtents(from, bounce, extents); err != nil {
		return err
	}
	copy(buf, bounce)
	return nil
}
