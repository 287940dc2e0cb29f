package backup

import (
	"context"

	"github.com/flatstore/flatstore/internal/blob/rows"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

const (
	// aheadTracts is how many tracts are recorded in the inventory ahead of being
	// written.
	aheadTracts = 16
	// reserveTracts is how many tracts of a snapshot may use the disks' reserved
	// space. A large snapshot would leave none for the log, and no space is freed
	// until the log is shipped.
	reserveTracts = 4
	blockBytes    = 4 << 10
)

// A writer adds to one stream. After an error it must not be used, since no tract may be written twice.
type writer struct {
	inventoryStore *inventoryStore
	rows           *rows.Client
	name           name

	written, recorded int
	bytes             int64
	buffer            []byte
}

// add stores what fill writes, and ends it with a cut.
func (w *writer) add(ctx context.Context, end cut, fill func(write writerFunc) error) error {
	defer func() { w.buffer = nil }()
	err := fill(func(data []byte) (int, error) {
		for rest := data; len(rest) > 0; {
			if len(w.buffer) == pieceBytes {
				if err := w.flush(ctx, cut{}); err != nil {
					return 0, err
				}
			}
			n := min(len(rest), pieceBytes-len(w.buffer))
			w.buffer, rest = append(w.buffer, rest[:n]...), rest[n:]
		}
		return len(data), nil
	})
	if err != nil {
		return err
	}
	return w.flush(ctx, end)
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(data []byte) (int, error) { return f(data) }

func (w *writer) flush(ctx context.Context, end cut) error {
	if w.written == w.recorded {
		if err := w.inventoryStore.update(ctx, func(v *inventory) { w.record(v) }); err != nil {
			return err
		}
	}
	id, data := w.name.tract(w.written), piece{safe: w.inventoryStore.inventory().Safe, cut: end, data: w.buffer}.encode()
	tract := &model.Tract{
		TractInfo: model.TractInfo{ID: id, Kind: model.Backup, Length: len(data)},
		Data:      [][]byte{data}, Sums: model.AppendSums(nil, id, 0, data),
	}
	reserve := !w.name.isSnapshot() || w.written < reserveTracts
	err := w.rows.Retry(ctx, "write", id, func(row tlt.Row) (bool, error) {
		err := w.rows.WriteAll(ctx, id, row, func(ctx context.Context, slot tlt.Slot) error {
			return w.rows.WriteSlot(ctx, slot.Disk, tract, wire.WriteOptions{Version: row.Version, Repair: reserve})
		})
		return isFull(err), err
	})
	w.written, w.buffer = w.written+1, w.buffer[:0]
	w.bytes += int64((len(data) + blockBytes - 1) / blockBytes * blockBytes)
	return err
}

// record updates the stream's entry in the inventory, allowing for aheadTracts
// more tracts.
func (w *writer) record(v *inventory) *stream {
	if w.recorded == 0 {
		v.streams = append(v.streams, stream{name: w.name})
	}
	s := v.find(w.name)
	w.recorded = w.written + aheadTracts
	s.tracts, s.bytes = w.recorded, w.bytes
	return s
}
