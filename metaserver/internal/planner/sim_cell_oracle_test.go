package planner_test

import (
	"fmt"
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

const (
	currentSlotsHoldShards rule = "every current slot holds its column's shard of every acknowledged stripe"
	neededSlotsStay        rule = "a cell's row keeps enough current slots to be read, unless a disk of one is declared lost"
	lastShardStays         rule = "no disk drops a shard that no other has"
	cellsKeepTheirCode     rule = "a cell keeps its code, and stays until it is dropped"
)

// stripes is what the oracle knows of the cell's. The sets are as for tracts, and
// a stripe is bereft once its row has had too few current slots to be read.
type stripes struct{ begun, acknowledged, harmed, bereft, excused tractSet }

// columnsLeft counts the stripe's shards that are on some disk that passes a test.
func (w *world) columnsLeft(t tract, counts func(disk tlt.DiskID, column uint8) bool) (n int) {
	for column := range uint8(maxColumns) {
		if slices.ContainsFunc(w.disks, func(d *disk) bool { return d.shards[column].has(t) && counts(d.ID, column) }) {
			n++
		}
	}
	return n
}

func (w *world) isHolder(disk tlt.DiskID, _ uint8) bool { return phaseOf(w.layout, disk).MayHoldData() }

func (w *world) acknowledgeStripe(t tract) {
	w.seen["stripe"]++
	w.note("stripe %d is acknowledged", t)
	w.stripes.acknowledged.add(t)
	w.checkStripe(t)
}

func (w *world) excuseStripe(t tract) {
	if !w.stripes.excused.has(t) {
		w.stripes.excused.add(t)
		w.seen["excused stripe"]++
	}
}

func (w *world) checkStripe(t tract) {
	cell := w.layout.Table(cellID)
	if cell == nil || !w.stripes.acknowledged.has(t) {
		return
	}
	_, row := stripeRow(cell, t)
	isCurrent := func(disk tlt.DiskID, column uint8) bool {
		return row.Slots[column].Disk == disk && row.Slots[column].State == tlt.Current
	}
	harmed := w.stripes.harmed.has(t)
	if harmed && w.columnsLeft(t, isCurrent) < cell.Data || w.stripes.bereft.has(t) && w.columnsLeft(t, w.isHolder) < cell.Data {
		w.excuseStripe(t)
	}
	for _, slot := range row.Slots {
		d := w.disk(slot.Disk)
		if slot.State == tlt.Current && !d.shards[slot.Column].has(t) && (!d.damaged || !harmed) && !w.stripes.excused.has(t) {
			w.violate(currentSlotsHoldShards, "%v lacks stripe %d of row %s", d, t, draw(row))
		}
	}
}

// checkShardDrop is told the layout by which the disk decided. If the row was whole
// then, the disk could not know that a later fault would make its shard the last.
func (w *world) checkShardDrop(d *disk, t tract, column uint8, by *model.Layout) {
	w.seen["shard drop"]++
	if w.layout.Dropped(cellID) || !w.stripes.acknowledged.has(t) {
		return
	}
	_, row := stripeRow(by.Table(cellID), t)
	elsewhere := slices.ContainsFunc(w.disks, func(other *disk) bool { return other.shards[column].has(t) })
	if !elsewhere && !w.stripes.excused.has(t) && (!w.stripes.harmed.has(t) || !row.Settled()) {
		w.violate(lastShardStays, "%v dropped shard %d of stripe %d", d, column, t)
	}
	w.checkStripe(t)
}

func (w *world) checkCell(last, next *model.Layout) {
	old, cell := last.Table(cellID), next.Table(cellID)
	if old == nil || (cell == nil && w.droppingCell) {
		return
	}
	if cell == nil || cell.Code() != old.Code() {
		w.violate(cellsKeepTheirCode, "epoch %d", next.Epoch)
		return
	}
	if len(cell.Rows) > len(old.Rows) {
		w.seen["cell doubling"]++
	}
	w.checkTable(last, next, cellID)
	for t := range w.stripes.begun.all() {
		if _, row := stripeRow(cell, t); row.CurrentSlots() < cell.Data {
			w.stripes.bereft.add(t)
		}
	}
}

func (w *world) checkCellRow(i int, before, row tlt.Row, needed int) {
	kept := slices.DeleteFunc(disksIn(before, tlt.Current), func(disk tlt.DiskID) bool { return phaseOf(w.layout, disk) == model.Lost })
	if row.CurrentSlots() < needed && len(kept) >= needed {
		w.violate(neededSlotsStay, "row %d went from %s to %s", i, draw(before), draw(row))
	}
}

// cellIsStranded reports whether the cell cannot do with the active disks. It then
// keeps those that are draining, and waits to be emptied and dropped.
func (w *world) cellIsStranded() bool {
	cell, replicas := w.layout.Table(cellID), w.layout.Table(tlt.Hot).Width
	return cell != nil && (cell.Width > len(w.layout.Active()) ||
		cell.Code().Fits(w.layout.Active(), replicas) != nil && cell.Code().Fits(w.layout.Holders(), replicas) == nil)
}

func (w *world) cellUnrest() string {
	cell := w.layout.Table(cellID)
	for _, d := range w.disks {
		for column := range uint8(maxColumns) {
			for t := range d.shards[column].all() {
				if phaseOf(w.layout, d.ID) != model.Lost && (cell == nil || strayShard(cell, t, d.ID, column)) {
					return fmt.Sprintf("%v still has shard %d of stripe %d", d, column, t)
				}
			}
		}
	}
	if cell == nil {
		return ""
	}
	// With too few disks, every one that is left has a column.
	whole := min(cell.Width, len(w.layout.Holders()))
	for i, row := range cell.Rows {
		if row.CurrentSlots() != whole || len(row.Slots) > cell.Width {
			return fmt.Sprintf("row %d of the cell is %s", i, draw(row))
		}
	}
	if !w.cellIsStranded() {
		if moves, err := cell.Rebalance(w.layout.Active(), cell.Width, 0); err != nil || len(moves) > 0 {
			return fmt.Sprintf("the cell needs the moves %v: %v", moves, err)
		}
	}
	return ""
}

func strayShard(cell *tlt.Table, t tract, disk tlt.DiskID, column uint8) bool {
	_, row := stripeRow(cell, t)
	return row.Settled() && (int(column) >= cell.Width || row.Slots[column].Disk != disk)
}
