package restore

import (
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// A draft is a table that has, so far, the highest version of each row. One that no disk has shown is empty.
type draft struct{ tlt.Table }

// take relies on a table only ever doubling, with row r+length a copy of row r.
func (d *draft) take(share *tlt.Share) {
	for i, length := len(d.Rows), len(d.Rows); i < share.Length; i++ {
		d.Rows = append(d.Rows, d.Rows[i%length])
	}
	for first, row := range share.Rows {
		for i := first; i < len(d.Rows); i += share.Length {
			if row.Version > d.Rows[i].Version {
				d.Rows[i] = row
			}
		}
	}
}

func (d *draft) describe() string {
	if d.Data > 0 {
		return "the " + d.Code().String() + " cell"
	}
	return "the hot table"
}

func columns(row tlt.Row) int {
	if i := slices.IndexFunc(row.Slots, func(slot tlt.Slot) bool { return slot.Pending }); i >= 0 {
		return i
	}
	return len(row.Slots)
}

// finish makes the draft a table, and returns how many of its rows are in doubt.
func (d *draft) finish(layout *model.Layout, witnesses map[tlt.DiskID]*witness) (doubtful int) {
	d.Width = d.Data + 1
	for _, row := range d.Rows {
		d.Width = max(d.Width, columns(row))
	}
	lost := map[tlt.DiskID]bool{}
	for _, member := range layout.Disks {
		lost[member.ID] = member.Phase == model.Lost
	}
	for i, row := range d.Rows {
		row.Slots = slices.Clone(row.Slots)
		if d.examine(i, row, witnesses, lost) {
			doubtful++
		}
		d.Rows[i] = d.widen(row, layout)
	}
	return doubtful
}

// The race that examine is about: the disks here have version 1 of a row. Version 2
// went on without them, on disks that are missing, and took writes or was handed the
// data. That takes missing disks in most of the columns, or in half if the rest were
// given up. And a disk drops a row only once it has stored a version that it is not in.
//
// It reports whether the row is in doubt. The slot of a disk that has left is made to fill.
func (d *draft) examine(index int, row tlt.Row, witnesses map[tlt.DiskID]*witness, lost map[tlt.DiskID]bool) bool {
	unseen, whole, handedOn := map[uint8]bool{}, 0, true
	for i, slot := range row.Slots {
		switch w := witnesses[slot.Disk]; {
		case lost[slot.Disk]:
		case w == nil || w.damaged:
			unseen[slot.Column] = true
		case !w.hasLeft(d.ID, index, row.Version):
			if slot.State == tlt.Current {
				whole++
			}
		case slot.State == tlt.Current:
			// The power may have failed before the others learnt that its successor was full.
			row.Slots[i].State = tlt.Filling
			handedOn = handedOn && slices.ContainsFunc(row.Slots, func(next tlt.Slot) bool {
				return next.Pending && next.State != tlt.Away && next.Column == slot.Column && witnesses[next.Disk] != nil
			})
			whole++
		}
	}
	return row.Version == 0 || !handedOn || (len(unseen) > 0 && (2*len(unseen) >= columns(row) || whole < d.Needed()))
}

func (w *witness) hasLeft(table tlt.TableID, index int, version tlt.Epoch) bool {
	share := w.shares[table]
	if share == nil || share.Epoch < version {
		return false
	}
	_, in := share.Rows[index%share.Length]
	return !in
}

// widen gives a row the columns that it lacks, on any disks, to be filled. The others
// may have been widened as the power failed.
func (d *draft) widen(row tlt.Row, layout *model.Layout) tlt.Row {
	for _, member := range layout.Disks {
		column := columns(row)
		if column == d.Width {
			break
		}
		if _, in := row.Slot(member.ID); !in {
			row.Slots = slices.Insert(row.Slots, column, tlt.Slot{Disk: member.ID, Column: uint8(column), State: tlt.Away})
		}
	}
	return row
}
