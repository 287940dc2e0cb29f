package disk

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tractserver/internal/disk/device"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
	"github.com/flatstore/flatstore/tractserver/internal/disk/index"
)

// A batch is the records of a group, before they are durable.
type batch struct {
	index   *index.Index
	records []byte
	writes  []*write
	// changed lets each request see the ones before it, which the index does not have yet.
	changed map[wire.TractID]outcome
}

type outcome struct {
	present    bool
	generation uint64
}

func (b *batch) reset() {
	clear(b.changed)
	clear(b.writes)
	b.records, b.writes = b.records[:0], b.writes[:0]
}

func (b *batch) lookUp(id wire.TractID) outcome {
	if o, ok := b.changed[id]; ok {
		return o
	}
	info, ok := b.index.Stat(id)
	return outcome{ok, info.Generation}
}

func (b *batch) addWrite(w *write, refusedFlushes int64) error {
	id := w.tract.ID
	if !w.small() && w.refusedFlushes != refusedFlushes {
		return fmt.Errorf("tract %s: a flush found no room for it: %w", id, wire.ErrFull)
	}
	if w.admit != nil {
		if err := w.admit(); err != nil {
			return err
		}
	}
	if w.tract.Generation >= b.lookUp(id).generation {
		b.changed[id] = outcome{true, w.tract.Generation}
		b.records = (&format.Record{Type: format.Put, Tract: w.tract}).Append(b.records)
		b.writes = append(b.writes, w)
	}
	return nil
}

func (b *batch) addDeletes(ids []wire.TractID, admit func(wire.TractID) bool) {
	for _, id := range ids {
		if b.lookUp(id).present && (admit == nil || admit(id)) {
			b.changed[id] = outcome{}
			b.records = (&format.Record{Type: format.Delete, Tract: tractNamed(id)}).Append(b.records)
		}
	}
}

// writeSmall writes the small tracts among writes. Tracts that were given
// neighbouring blocks, as most are, go to the device in one call.
func (d *Disk) writeSmall(writes []*write) error {
	small := make([]*write, 0, len(writes))
	var blocks int64
	for _, w := range writes {
		if w.small() && w.tract.Length > 0 {
			small, blocks = append(small, w), blocks+format.Blocks(w.tract.Length)
		}
	}
	if blocks == 0 {
		return nil
	}
	slices.SortFunc(small, func(a, b *write) int { return cmp.Compare(a.extents[0].Start, b.extents[0].Start) })
	staging := d.buffers.Get(int(blocks) * format.BlockBytes)
	defer d.buffers.Put(staging)
	var extents []format.Extent
	filled := staging[:0]
	for _, w := range small {
		for _, piece := range w.data {
			filled = append(filled, piece...)
		}
		end := format.Blocks(len(filled)) * format.BlockBytes
		clear(staging[len(filled):end])
		filled, extents = staging[:end], format.Join(extents, w.extents...)
	}
	return device.WriteExtents(d.device, [][]byte{staging}, extents)
}
