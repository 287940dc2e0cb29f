package disk

import (
	"context"

	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/cluster/model"
)

// ReadContext is Read, but gives up when ctx ends or the device hangs. An
// abandoned read must not write to buf later, so the read uses a buffer of its
// own and copies, unless the caller has lent buf: see buffer.Lend.
func (d *Disk) ReadContext(ctx context.Context, id model.TractID, offset int, buf []byte) (int, []uint32, error) {
	r, err := d.await(ctx, buf, func(into []byte) (r reading, err error) {
		r.bytes, r.sums, err = d.Read(id, offset, into, nil)
		return r, err
	})
	return r.bytes, r.sums, err
}

// ReadCachedContext is ReadCached, and gives up as ReadContext does.
func (d *Disk) ReadCachedContext(ctx context.Context, id model.TractID, offset int, buf []byte) (int, []uint32, error) {
	r, err := d.await(ctx, buf, func(into []byte) (r reading, err error) {
		r.bytes, r.sums, err = d.ReadCached(id, offset, into, nil)
		return r, err
	})
	return r.bytes, r.sums, err
}

// ReadStampedContext is ReadStamped, and gives up as ReadContext does.
func (d *Disk) ReadStampedContext(ctx context.Context, id model.TractID, offset int, buf []byte) (model.TractInfo, int, []uint32, error) {
	r, err := d.await(ctx, buf, func(into []byte) (r reading, err error) {
		r.info, r.bytes, r.sums, err = d.ReadStamped(id, offset, into)
		return r, err
	})
	return r.info, r.bytes, r.sums, err
}

type reading struct {
	info  model.TractInfo
	bytes int
	sums  []uint32
}

// await runs read on another goroutine to fill buf, and waits until it ends,
// ctx ends or the device hangs. An abandoned read keeps its tract pinned until
// it returns.
func (d *Disk) await(ctx context.Context, buf []byte, read func(into []byte) (reading, error)) (reading, error) {
	if len(buf) == 0 {
		return read(buf) // The index answers that.
	}
	into := buf[:min(len(buf), model.MaxTractBytes)]
	forfeit, lent := buffer.Borrow(ctx, buf)
	if !lent {
		into = d.buffers.Get(len(into))
		defer d.buffers.Put(into)
	}
	var r reading
	abandoned, err := d.device.reads.run(ctx, len(into), func() (err error) {
		r, err = read(into)
		return err
	})
	if abandoned != nil {
		abandoned.hold(into)
		if lent {
			forfeit()
		}
		return reading{}, err
	}
	if !lent {
		copy(buf, into[:r.bytes])
	}
	return r, err
}
