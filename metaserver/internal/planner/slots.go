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
		// Ignore the claims of a disk that is down: its pending slot must not
		// replace a slot that works.
		if w := p.diskState(member.ID); w.beat != nil && w.condition != down && member.Phase != model.Lost {
			promote(table, member.ID, w.beat.Filled)
		}
	}
	attention := func(slot tlt.Slot) bool {
		return slot.State != tlt.Current || p.diskState(slot.Disk).downOrLate()
	}
	for i := range table.Rows {
		if slices.ContainsFunc(table.Rows[i].Slots, attention) {
			table.edit(i, func(row slots) slots { return p.markAway(p.withdrawPending(p.markFilling(row, d, up), table), table) })
		}
	}
}

// refill sets a damaged disk's slots to fill again from the start, because it
// may lack any tract. A slot that its row cannot be read without stays current,
// since there is nothing better to fill from.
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

// promote makes current the slots that a disk reports as full. A claim for a
// fill that has since been restarted names an old version, and is ignored.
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

// markFilling moves slots from away to filling, if their disks are in the given
// condition.
func (p *Planner) markFilling(row slots, d *draft, in condition) slots {
	for i, slot := range row {
		if slot.State == tlt.Away && p.diskState(slot.Disk).condition == in && d.member(slot.Disk).Phase != model.Lost {
			row.enter(i, tlt.Filling, d.Epoch)
		}
	}
	return row
}

// markAway marks away the slots of disks that are down or late, so that writes
// go on without them. A row that could not take writes without its late disks
// keeps them, since slow writes are better than none. A cell always keeps them:
// its writes need every column.
func (p *Planner) markAway(row slots, table *tableDraft) slots {
	if table.Data == 0 {
		if without, ok := p.withAway(row, table, down, late); ok {
			return without
		}
	}
	row = p.markFilling(row, table.draft, late)
	if without, ok := p.withAway(row, table, down); ok {
		return without
	}
	return row
}

// withAway returns the row with the disks in the given conditions marked away,
// and whether the rest can acknowledge writes. If they cannot, the caller
// should leave the slots as they are: nothing will be written, so the disks
// will have nothing to copy when they return. In a cell, it is enough that the
// rest can be read.
func (p *Planner) withAway(row slots, table *tableDraft, conditions ...condition) (slots, bool) {
	without := slices.Clone(row)
	for i, slot := range row {
		if slot.State != tlt.Away && slices.Contains(conditions, p.diskState(slot.Disk).condition) {
			without.enter(i, tlt.Away, table.draft.Epoch)
		}
	}
	keepsCurrent := without.row().CurrentSlots() >= table.Needed() || row.row().CurrentSlots() < table.Needed()
	return without, (table.Data > 0 || without.row().Writable()) && keepsCurrent
}
