package planner

import (
	"fmt"
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// This file has the reasons for which a pending slot is withdrawn. There are
// few, because the disk then drops all that it has copied of the row. A disk
// that is merely down keeps its pending slots: they are away like any other
// slot, and later copy only what they still lack.

// withdrawPending takes out the pending slots that are not worth waiting for.
func (p *Planner) withdrawPending(row slots, table *tableDraft) slots {
	d := table.draft
	return row.withoutPending(func(slot tlt.Slot) bool {
		w := p.diskState(slot.Disk)
		// A pending slot on a full disk would fail writes that the rest of the row
		// has room for.
		if w.full || d.member(slot.Disk).Phase != model.Active {
			return true
		}
		// A move can wait for its disk, but a repair cannot.
		absent := slot.State == tlt.Away || w.condition == down
		return (p.expired(slot.Disk) || (absent && p.gone(row[slot.Column], d))) && p.fillable(row, table)
	})
}

// fillable reports whether another disk could fill in place of a pending one. If
// not, the part of the row that it has copied may be all that is left.
func (p *Planner) fillable(row slots, table *tableDraft) bool {
	return p.sources(row, 0) >= table.Needed() || row.row().CurrentSlots() < table.Needed()
}

// withdrawSurplus cancels the moves that a newly joined disk has made needless:
// those that would give a disk more slots than a fresh plan does. Disks copy
// one row after another, so each wastes at most the row that it had begun.
func (p *Planner) withdrawSurplus(table *tableDraft, targets []tlt.Disk) error {
	if !table.moving() {
		return nil
	}
	moves, err := withoutMoves(table.Table).Rebalance(targets, table.Width, seed(table.draft.Layout))
	if err != nil {
		return fmt.Errorf("balance table %d afresh: %w", table.ID, err)
	}
	wanted := map[tlt.DiskID]int{}
	for _, move := range moves {
		wanted[move.To]++
	}
	editMovingRows(table, func(row slots) slots {
		return row.withoutPending(func(slot tlt.Slot) bool {
			wanted[slot.Disk]--
			return wanted[slot.Disk] < 0 && p.fillable(row, table)
		})
	})
	return nil
}

// withdrawFrom calls off the moves that would take a disk's slots.
func withdrawFrom(d *draft, disk tlt.DiskID) {
	for _, table := range d.tables() {
		editMovingRows(table, func(row slots) slots {
			return row.withoutPending(func(slot tlt.Slot) bool { return row[slot.Column].Disk == disk })
		})
	}
}

// swapInEarly lets a pending slot take its column at once if the slot that it
// was to replace is gone.
func (p *Planner) swapInEarly(row slots, table *tableDraft) slots {
	for i := len(row) - 1; i >= table.Width; i-- {
		if p.replaceable(row, row[row[i].Column], table) {
			row = row.swapIn(i)
		}
	}
	return row
}

// editMovingRows edits the rows that have pending slots.
func editMovingRows(table *tableDraft, change func(slots) slots) {
	for i := range table.Rows {
		if len(table.Rows[i].Slots) > table.Width {
			table.edit(i, change)
		}
	}
}

// moving reports whether any row has a pending slot.
func (t *tableDraft) moving() bool {
	return slices.ContainsFunc(t.Rows, func(row tlt.Row) bool { return len(row.Slots) > t.Width })
}

// withoutMoves returns a table as it would be with no pending slot.
func withoutMoves(table *tlt.Table) *tlt.Table {
	bare := *table
	bare.Rows = slices.Clone(table.Rows)
	for i := range bare.Rows {
		bare.Rows[i].Slots = bare.Rows[i].Slots[:table.Width]
	}
	return &bare
}
