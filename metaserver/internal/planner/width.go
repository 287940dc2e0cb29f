package planner

import (
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// widen adds the new columns to every row, filling, and returns the other moves.
// No slot may be pending, and a disk must be usable for every column.
func widen(table *tableDraft, width int, moves []tlt.Move, receivers *receivers) (rest []tlt.Move) {
	epoch := table.draft.Epoch
	wider := &tlt.Table{ID: table.ID, Epoch: epoch, Width: width, Rows: make([]tlt.Row, len(table.Rows))}
	for i, row := range table.Rows {
		wider.Rows[i] = tlt.Row{Version: epoch, Slots: append(make([]tlt.Slot, 0, width), row.Slots...)}
	}
	for _, move := range moves {
		if move.Column < table.Width {
			rest = append(rest, move)
			continue
		}
		// A new slot on a disk that is away could block the row's writes, so use a
		// substitute.
		row := &wider.Rows[move.Row]
		if !receivers.ready(move.To, row.Slots) {
			move.To = receivers.substitute(row.Slots, move.Column, false)
		}
		row.Slots = append(row.Slots, tlt.Slot{Disk: move.To, Since: epoch, Column: uint8(move.Column), State: tlt.Filling})
	}
	table.replace(wider)
	return rest
}

// narrow removes lost disks' columns from every row. It is for when fewer disks
// are left than columns, so that every row has enough lost disks to remove.
// Pending slots are dropped.
func narrow(table *tableDraft, width int) {
	d := table.draft
	narrower := &tlt.Table{ID: table.ID, Epoch: d.Epoch, Width: width, Rows: make([]tlt.Row, len(table.Rows))}
	for i, row := range table.Rows {
		kept, excess := make([]tlt.Slot, 0, width), table.Width-width
		for _, slot := range row.Slots[:table.Width] {
			if excess > 0 && d.member(slot.Disk).Phase == model.Lost {
				excess--
				continue
			}
			slot.Column = uint8(len(kept))
			kept = append(kept, slot)
		}
		narrower.Rows[i] = tlt.Row{Version: d.Epoch, Slots: kept}
	}
	table.replace(narrower)
}
