package planner

import (
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// updateSlots moves slots between their states:
//
//	current ──disk down──► away ──disk up──► filling ──filled──► current
//	   └───────────────disk damaged─────────────┘ └──disk down──► away
func (p *Planner) updateSlots(table *tableDraft, d *draft) {
	for _, member := range d.Disks {
		// A pending slot on a disk that has just died must not push out one that works.
		if w := p.watch(member.ID); w.beat != nil && w.condition != down && member.Phase != model.Lost {
			promote(table, member.ID, w.beat.Filled)
		}
	}
	attention := func(slot tlt.Slot) bool {
		return slot.State != tlt.Current || p.watch(slot.Disk).unwanted()
	}
	for i := range table.Rows {
		if slices.ContainsFunc(table.Rows[i].Slots, attention) {
			table.edit(i, func(row slots) slots { return p.markAway(p.withdrawPending(p.markBack(row, d, up), table), table) })
		}
	}
}

// refill starts every fill of a disk afresh, because it may lack any tract. Where
// the row cannot be read without it there is nothing better to fill from.
func refill(d *draft, member model.Member, run model.RunID) {
	for _, table := range d.tables() {
		forSlotsOf(table, member.ID, func(row slots, i int) slots {
			if row[i].State == tlt.Filling || (row[i].State == tlt.Current && row.row().CurrentSlots() > table.Needed()) {
				row.enter(i, tlt.Filling, d.Epoch)
			}
			return row
		})
	}
	member.Refilled = run
	d.setMember(member)
}

func forSlotsOf(table *tableDraft, disk tlt.DiskID, change func(row slots, i int) slots) {
	for row := range table.Rows {
		if i := slots(table.Rows[row].Slots).indexOf(disk); i >= 0 {
			table.edit(row, func(row slots) slots { return change(row, i) })
		}
	}
}

// promote makes filled slots current. A claim for a fill that has since been
// interrupted names an old version, and counts for nothing.
func promote(table *tableDraft, disk tlt.DiskID, claims []wire.Filled) {
	for _, claim := range claims {
		if claim.Table != table.ID || claim.Row < 0 || claim.Row >= len(table.Rows) {
			continue
		}
		table.edit(claim.Row, func(row slots) slots {
			i := row.indexOf(disk)
			if i < 0 || row[i].State != tlt.Filling || row[i].Since != claim.Since {
				return row
			}
			row.enter(i, tlt.Current, table.draft.Epoch)
			if row[i].Pending {
				return row.swapIn(i)
			}
			return row
		})
	}
}

// markBack starts the away slots filling whose disks are in a condition.
func (p *Planner) markBack(row slots, d *draft, in condition) slots {
	for i, slot := range row {
		if slot.State == tlt.Away && p.watch(slot.Disk).condition == in && d.member(slot.Disk).Phase != model.Lost {
			row.enter(i, tlt.Filling, d.Epoch)
		}
	}
	return row
}

// markAway lets writes go on without the disks that are down or late. A row that
// needs its late disks has them back, since slow writes are better than none. A cell
// always does: it takes a write only in every column.
func (p *Planner) markAway(row slots, table *tableDraft) slots {
	if table.Data == 0 {
		if without, ok := p.without(row, table, down, late); ok {
			return without
		}
	}
	row = p.markBack(row, table.draft, late)
	if without, ok := p.without(row, table, down); ok {
		return without
	}
	return row
}

// without returns the row with the disks in some conditions away, and whether the
// others can acknowledge writes. If they cannot, nothing is written, so the slots
// should stay as they are and have nothing to copy when they return. In a cell, it
// is enough that the others can be read.
func (p *Planner) without(row slots, table *tableDraft, conditions ...condition) (slots, bool) {
	without := slices.Clone(row)
	for i, slot := range row {
		if slot.State != tlt.Away && slices.Contains(conditions, p.watch(slot.Disk).condition) {
			without.enter(i, tlt.Away, table.draft.Epoch)
		}
	}
	keepsCurrent := without.row().CurrentSlots() >= table.Needed() || row.row().CurrentSlots() < table.Needed()
	return without, (table.Data > 0 || without.row().Writable()) && keepsCurrent
}
