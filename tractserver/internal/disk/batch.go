package disk

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/device"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
	"github.com/flatstore/flatstore/tractserver/internal/disk/index"
)

// A batch collects the journal records of a group of requests, before they are
// durable.
type batch struct {
	index   *index.Index
	records []byte
	writes  []*request
	// changed has the batch's own changes, which the index does not have yet, so
	// that each request sees those before it. A deleted tract maps to nil.
	changed map[model.TractID]*format.Tract
}

func (b *batch) reset() {
	clear(b.changed)
	clear(b.writes)
	b.records, b.writes = b.records[:0], b.writes[:0]
}

func (b *batch) stat(id model.TractID) (model.TractInfo, bool) {
	if t, changed := b.changed[id]; t != nil {
		return t.TractInfo, true
	} else if changed {
		return model.TractInfo{}, false
	}
	return b.index.Stat(id)
}

// checkStamp returns why a write may not replace the tract that is held.
func (b *batch) checkStamp(w *write, held model.TractInfo) error {
	id := w.tract.ID
	switch order := w.tract.Stamp.Compare(held.Stamp); {
	case order == 0 && held.Kind == model.Ruined:
	case order == 0 && id.Mutable():
		// An identical write is accepted: it may be repairing a bad copy.
		stored, _ := b.index.Get(id)
		if !w.tract.SameSums(cmp.Or(b.changed[id], &stored)) {
			return fmt.Errorf("tract %s has other bytes under that stamp: %w", id, base.ErrConflict)
		}
	case w.base != nil && held.Stamp.Compare(*w.base) > 0:
		return fmt.Errorf("tract %s: %w", id, base.ErrConflict)
	case order < 0:
		return fmt.Errorf("tract %s: %w", id, base.ErrSuperseded)
	}
	return nil
}

func (b *batch) addWrite(r *request, refusedFlushes int64) error {
	w, id := r.write, r.write.tract.ID
	if !w.small() && w.refusedFlushes != refusedFlushes {
		return fmt.Errorf("tract %s: a flush found no room for it: %w", id, base.ErrFull)
	}
	if w.admit != nil {
		if err := w.admit(); err != nil {
			return err
		}
	}
	if held, ok := b.stat(id); ok {
		if err := b.checkStamp(w, held); err != nil {
			return err
		}
	}
	b.changed[id] = &w.tract
	b.records = (&format.Record{Type: format.Put, Tract: w.tract}).Append(b.records)
	b.writes = append(b.writes, r)
	return nil
}

func (b *batch) addDeletes(ids []model.TractID, admit func(model.TractInfo) bool) {
	for _, id := range ids {
		if held, ok := b.stat(id); ok && admit(held) {
			b.changed[id] = nil
			b.records = (&format.Record{Type: format.Delete, Tract: tractNamed(id)}).Append(b.records)
		}
	}
}

// writeSmall writes the small tracts among writes. Tracts that were given
// neighbouring blocks, as most are, go to the device in one call.
func (d *Disk) writeSmall(writes []*request) error {
	small := make([]*request, 0, len(writes))
	var blocks int64
	for _, r := range writes {
		if w := r.write; w.small() && w.tract.Length > 0 {
			small, blocks = append(small, r), blocks+format.Blocks(w.tract.Length)
		}
	}
	if blocks == 0 {
		return nil
	}
	slices.SortFunc(small, func(a, b *request) int { return cmp.Compare(a.write.extents[0].Start, b.write.extents[0].Start) })
	staging := d.buffers.Get(int(blocks) * format.BlockBytes)
	defer d.buffers.Put(staging)
	var extents []format.Extent
	filled := staging[:0]
	for _, r := range small {
		r.mu.Lock()
		for _, piece := range r.write.data {
			filled = append(filled, piece...)
		}
		r.mu.Unlock()
		end := format.Blocks(len(filled)) * format.BlockBytes
		clear(staging[len(filled):end])
		filled, extents = staging[:end], format.Join(extents, r.write.extents...)
	}
	return device.WriteExtents(d.device, [][]byte{staging}, extents)
}
