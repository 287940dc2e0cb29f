package disk

import (
	"fmt"

	"github.com/flatstore/flatstore/internal/buffer"
	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tractserver/internal/disk/device"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
	"github.com/flatstore/flatstore/tractserver/internal/disk/space"
)

// smallTractBytes is the most that the committer copies and writes. A longer
// tract is written by its caller, so that small ones do not wait behind it.
const smallTractBytes = 64 << 10

// WriteOptions qualify one Write.
type WriteOptions struct {
	// Reserve lets the write use the space that is kept for repair.
	Reserve bool
	// Admit, if set, is called in journal order, just before the write enters a
	// batch. An error refuses the write. It must not wait for another change to this disk.
	Admit func() error
	// Base, if set, is the highest stamp that the write may replace. Above it the error is wire.ErrConflict.
	Base *wire.Stamp
}

// Write verifies a tract and stores it, in fresh space even if it replaces
// another, and returns once it is durable. A lower stamp than the stored one is
// refused with wire.ErrSuperseded. Write only reads t, and only until it returns.
func (d *Disk) Write(t *wire.Tract, opts WriteOptions) error {
	if err := d.enter(); err != nil {
		return err
	}
	defer d.calls.Done()
	if err := t.Verify(); err != nil {
		return err
	}
	if err := d.Failure(); err != nil {
		return err
	}
	w := &write{data: t.Data, admit: opts.Admit, base: opts.Base, priority: space.Ordinary}
	if opts.Reserve {
		w.priority = space.Repair
	}
	var err error
	if w.extents, err = d.space.Allocate(format.Blocks(t.Length), w.priority); err != nil {
		return fmt.Errorf("tract %s: %w", t.ID, err)
	}
	w.tract = format.NewTract(t.TractInfo, w.extents, t.Sums)
	if !w.small() {
		w.refusedFlushes = d.device.refusedFlushes.Load()
		err = d.writeLarge(t.Data, w.extents)
	}
	if err == nil {
		err = d.committer.submit(&request{write: w})
	}
	if !w.stored {
		d.release(w.extents)
	}
	return err
}

// A write is a tract that has its blocks, and not yet its record.
type write struct {
	tract    format.Tract
	extents  []format.Extent
	data     [][]byte
	admit    func() error
	base     *wire.Stamp
	priority space.Priority
	// refusedFlushes is the guard's count from before a large tract was written.
	refusedFlushes int64
	// stored is set once the blocks belong to the index.
	stored bool
}

func (w *write) small() bool { return w.tract.Length <= smallTractBytes }

// writeLarge copies only what direct I/O cannot take as it is.
func (d *Disk) writeLarge(data [][]byte, extents []format.Extent) error {
	pieces := make([][]byte, 0, len(data)+1)
	for _, piece := range data {
		if whole := len(piece) / format.BlockBytes * format.BlockBytes; whole > 0 && buffer.IsAligned(piece) {
			pieces, piece = append(pieces, piece[:whole]), piece[whole:]
		}
		if len(piece) > 0 {
			padded := d.buffers.Get(int(format.Blocks(len(piece))) * format.BlockBytes)
			defer d.buffers.Put(padded)
			clear(padded[copy(padded, piece):])
			pieces = append(pieces, padded)
		}
	}
	return device.WriteExtents(d.device, pieces, extents)
}
