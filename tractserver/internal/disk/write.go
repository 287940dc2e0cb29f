package disk

import (
	"context"
	"fmt"
	"slices"

	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/base/device"
	"github.com/flatstore/flatstore/internal/cluster/model"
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
	// Base, if set, is the highest stamp that the write may replace. Above it the error is base.ErrConflict.
	Base *model.Stamp
}

// Write verifies a tract and stores it, in fresh space even if it replaces
// another, and returns once it is durable. A lower stamp than the stored one is
// refused with base.ErrSuperseded. Write only reads t, which is the caller's again when it returns.
//
// If the device hangs, the error is a *HungError. The tract may then still be stored, but
// whole, and before any later change.
func (d *Disk) Write(t *model.Tract, opts WriteOptions) error {
	return d.WriteContext(context.Background(), t, opts)
}

// WriteContext is Write, and also gives up when ctx ends.
func (d *Disk) WriteContext(ctx context.Context, t *model.Tract, opts WriteOptions) error {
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
	w := &write{admit: opts.Admit, base: opts.Base, priority: space.Ordinary}
	if opts.Reserve {
		w.priority = space.Repair
	}
	var err error
	if w.extents, err = d.allocate(ctx, format.Blocks(t.Length), w.priority); err != nil {
		return fmt.Errorf("tract %s: %w", t.ID, err)
	}
	w.tract = format.NewTract(t.TractInfo, w.extents, t.Sums)
	if w.small() {
		w.data = t.Data
	} else {
		w.refusedFlushes = d.device.refusedFlushes.Load()
		if err := d.writeLarge(ctx, t.Data, w.extents); err != nil {
			return err
		}
	}
	return d.committer.submitContext(ctx, &request{write: w})
}

// allocate waits for the file system only if a file has to grow.
func (d *Disk) allocate(ctx context.Context, blocks int64, priority space.Priority) ([]format.Extent, error) {
	extents, ok := d.space.TryAllocate(blocks, priority)
	if ok {
		return extents, nil
	}
	abandoned, err := d.device.writes.run(ctx, 0, func() (err error) {
		extents, err = d.space.Allocate(blocks, priority)
		return err
	})
	if err != nil {
		abandoned.then(func() { d.release(extents) })
		return nil, err
	}
	return extents, nil
}

// A write is a tract whose blocks are allocated, but whose journal record is
// not yet written.
type write struct {
	tract   format.Tract
	extents []format.Extent
	// data is set only for a small tract.
	data     [][]byte
	admit    func() error
	base     *model.Stamp
	priority space.Priority
	// refusedFlushes is the device's count from before a large tract was written.
	refusedFlushes int64
	// stored is set once the blocks belong to the index.
	stored bool
}

func (w *write) small() bool { return w.tract.Length <= smallTractBytes }

// writeLarge writes a tract's data, copying only the pieces that are not
// aligned for direct I/O. After an error it frees the extents, once the write
// can no longer land there.
func (d *Disk) writeLarge(ctx context.Context, data [][]byte, extents []format.Extent) error {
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
	abandoned, err := d.device.writes.run(ctx, int(format.Total(extents))*format.BlockBytes, func() error {
		return device.WriteExtents(d.device, slices.Clone(pieces), extents)
	})
	if err != nil {
		abandoned.hold(pieces...)
		abandoned.then(func() { d.release(extents) })
	}
	return err
}
