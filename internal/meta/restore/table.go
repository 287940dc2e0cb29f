package restore

import (
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// A draft is a table being rebuilt. It has the highest version of each row seen
// so far. A row that no disk has shown is empty.
type draft struct{ tlt.Table }

// take merges in one disk's rows. It relies on tables growing only by doubling,
// with row r+length a copy of row r.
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
func (d *draft) finish(layout *model.Layout, disksByID map[tlt.DiskID]*foundDisk) (doubtful int) {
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
		inDoubt := d.mayHaveLostData(i, row, disksByID, lost)
		if inDoubt {
			doubtful++
		}
		d.Rows[i] = d.widen(row, layout)
	}
	return doubtful
}

// mayHaveLostData reports whether a row may have lost data. It also sets to filling the
// slot of a disk that has left the row.
//
// The case that it looks for: the disks that were found have version 1 of the
// row. Version 2 went on without them, on disks that are missing, and took
// writes or was handed the data. That is possible only if most columns are on
// missing disks, or half if the rest were declared lost. And a disk drops a row
// only after storing a version that it is not in, so its own rows show whether
// it has left.
func (d *draft) mayHaveLostData(index int, row tlt.Row, disksByID map[tlt.DiskID]*foundDisk, lost map[tlt.DiskID]bool) bool {
	unseen, whole, handedOn := map[uint8]bool{}, 0, true
	for i, slot := range row.Slots {
		switch w := disksByID[slot.Disk]; {
		case lost[slot.Disk]:
		case w == nil || w.damaged:
			unseen[slot.Column] = true
		case !w.hasLeft(d.ID, index, row.Version):
			if slot.State == tlt.Current {
				whole++
			}
		case slot.State == tlt.Current:
			// The disk has left, but power may have failed before the other disks
			// learnt that its replacement was full.
			row.Slots[i].State = tlt.Filling
			handedOn = handedOn && slices.ContainsFunc(row.Slots, func(next tlt.Slot) bool {
				return next.Pending && next.State != tlt.Away && next.Column == slot.Column && disksByID[next.Disk] != nil
			})
			whole++
		}
	}
	return row.Version == 0 || !handedOn || (len(unseen) > 0 && (2*len(unseen) >= columns(row) || whole < d.Needed()))
}

func (w *foundDisk) hasLeft(table tlt.TableID, index int, version tlt.Epoch) bool {
	share := w.shares[table]
	if share == nil || share.Epoch < version {
		return false
	}
	_, in := share.Rows[index%share.Length]
	return !in
}

// widen adds the columns that a row lacks, as away slots on any disks. Power
// may have failed when only some disks had stored the wider table.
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
