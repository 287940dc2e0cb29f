package planner

import (
	"slices"

	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
)

// updateSlots moves slots between their states:
//
//	current ──disk down──► away ──disk up──► filling ──filled──► current
//	   └───────────────disk damaged─────────────┘ └──disk down──► away
func (p *Planner) updateSlots(table *tableDraft, d *draft) {
	for _, member := range d.Disks {
		// A pending slot on a disk that has just died must not push out one that works.
		if w := p.watch(member.ID); w.beat != nil && w.condition != down && member.Phase != wire.Lost {
			promote(table, member.ID, w.beat.Filled)
		}
	}
	attention := func(slot tlt.Slot) bool {
		return slot.State != tlt.Current || p.watch(slot.Disk).condition == down
	}
	for i := range table.Rows {
		if slices.ContainsFunc(table.Rows[i].Slots, attention) {
			table.edit(i, func(row slots) slots { return p.markAway(p.withdrawPending(p.markBack(row, d), table), table) })
		}
	}
}

// refill starts every fill of a disk afresh, because it may lack any tract. Where
// the row cannot be read without it there is nothing better to fill from.
func refill(d *draft, member wire.Member, run wire.RunID) {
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
			if row.enter(i, tlt.Current, table.draft.Epoch); row[i].Pending {
				return row.swapIn(i)
			}
			return row
		})
	}
}

func (p *Planner) markBack(row slots, d *draft) slots {
	for i, slot := range row {
		if slot.State == tlt.Away && p.watch(slot.Disk).condition == up && d.member(slot.Disk).Phase != wire.Lost {
			row.enter(i, tlt.Filling, d.Epoch)
		}
	}
	return row
}

// markAway lets writes go on without the disks that are down, provided that the
// others can acknowledge them. If they cannot, nothing is written, so the slots
// stay as they are and have nothing to copy when they return. In a cell, it is
// enough that the others can be read.
func (p *Planner) markAway(row slots, table *tableDraft) slots {
	d := table.draft
	without := slices.Clone(row)
	for i, slot := range row {
		if slot.State != tlt.Away && p.watch(slot.Disk).condition == down {
			without.enter(i, tlt.Away, d.Epoch)
		}
	}
	keepsCurrent := without.row().CurrentSlots() >= table.Needed() || row.row().CurrentSlots() < table.Needed()
	if (table.Data > 0 || without.row().Writable()) && keepsCurrent {
		return without
	}
	return row
}
