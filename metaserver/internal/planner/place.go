package planner

import (
	"fmt"
	"slices"

	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
)

// place gives the table the width, the length and the disks that it should have.
// Repair, growth, draining and mending a bad spread are all the same request to
// tlt: balance these rows over those disks.
func (p *Planner) place(table *tableDraft, d *draft) error {
	if holders := max(1, len(d.Holders())); holders < table.Width {
		narrow(table, holders)
	}
	width := max(table.Width, min(d.Replicas, len(p.usable(d.Layout))))
	targets := p.targets(table, d, width)
	if len(targets) < width {
		return nil
	}
	if p.welcome(table, d) || width > table.Width {
		// The moves under way were planned without the newcomer, and some would have to be
		// made again. Or one may be to the only disk that its row has left for a new column.
		// Rows are copied one after another, so little is lost by planning afresh.
		editMovingRows(table, func(row slots) slots { return row[:table.Width] })
	}
	for p.needsDoubling(table.Table, targets, width) {
		table.replace(table.Doubled(d.Epoch))
	}
	moves, err := table.Rebalance(targets, width, seed(d.Layout))
	if err != nil {
		return fmt.Errorf("balance table %d: %w", table.ID, err)
	}
	receivers := p.newReceivers(d)
	if width > table.Width {
		moves = widen(table, width, moves, receivers)
	}
	for _, move := range moves {
		table.edit(move.Row, func(row slots) slots { return p.move(row, move, receivers, d) })
	}
	editMovingRows(table, func(row slots) slots { return p.hurryPending(row, table.Width, d) })
	return nil
}

// targets returns the disks that should share the table. Those that are away
// keep their share until they expire, if they have one: a new leader must not
// save a place for a disk that its predecessor replaced. If that leaves too few
// for a row, some that should go must stay.
func (p *Planner) targets(table *tableDraft, d *draft, width int) []tlt.Disk {
	var targets, draining, absent []tlt.Disk
	empty := emptyAmong(table, d, func(member wire.Member) bool {
		return member.Phase.MayHoldData() && p.watch(member.ID).condition != up
	})
	for _, member := range d.Disks {
		switch {
		case !member.Phase.MayHoldData():
		case p.expired(member.ID) || empty[member.ID]:
			absent = append(absent, member.Disk)
		case member.Phase == wire.Draining:
			draining = append(draining, member.Disk)
		default:
			targets = append(targets, member.Disk)
		}
	}
	spare := slices.Concat(draining, absent)
	return append(targets, spare[:min(len(spare), max(0, width-len(targets)))]...)
}

// welcome reports, once, that a disk with no slots has come up.
func (p *Planner) welcome(table *tableDraft, d *draft) bool {
	return len(emptyAmong(table, d, func(member wire.Member) bool {
		w := p.watch(member.ID)
		fresh := member.Phase == wire.Active && w.condition == up && !w.welcomed
		w.welcomed = w.condition == up
		return fresh
	})) > 0
}

// emptyAmong returns those of the chosen disks that have no slot.
func emptyAmong(table *tableDraft, d *draft, chosen func(wire.Member) bool) map[tlt.DiskID]bool {
	empty := map[tlt.DiskID]bool{}
	for _, member := range d.Disks {
		if chosen(member) {
			empty[member.ID] = true
		}
	}
	for i := 0; i < len(table.Rows) && len(empty) > 0; i++ {
		for _, slot := range table.Rows[i].Slots {
			delete(empty, slot.Disk)
		}
	}
	return empty
}

// gone reports whether a slot is not worth waiting for.
func (p *Planner) gone(slot tlt.Slot, d *draft) bool {
	return p.expired(slot.Disk) || d.member(slot.Disk).Phase == wire.Lost
}

// source reports whether a slot can be filled from.
func (p *Planner) source(slot tlt.Slot) bool {
	return slot.State == tlt.Current && p.watch(slot.Disk).readable()
}

// replaceable reports whether a slot that is gone can leave its row now: a peer
// can stand in for it, or the operator has accepted that none can.
func (p *Planner) replaceable(row slots, slot tlt.Slot, d *draft) bool {
	otherSource := func(peer tlt.Slot) bool { return peer.Disk != slot.Disk && p.source(peer) }
	return p.gone(slot, d) && (row.has(otherSource) || row.row().CurrentSlots() == 0)
}

// move starts a disk filling a column. The column's slot stays until the new one
// is full, unless it is gone. A move to a disk that is away can wait for it, but
// a repair cannot.
func (p *Planner) move(row slots, move tlt.Move, receivers *receivers, d *draft) slots {
	old, to := row[move.Column], move.To
	replace := p.replaceable(row, old, d)
	if !receivers.ready(to, row) {
		// A disk that a new leader has yet to probe is most likely up.
		if !p.gone(old, d) || p.watch(to).condition == unknown {
			return row
		}
		to = receivers.standIn(row, move.Column, replace)
	}
	next := tlt.Slot{Disk: to, Since: d.Epoch, Column: uint8(move.Column), State: tlt.Filling}
	switch {
	case to == 0:
	case replace:
		row[move.Column] = next
	case row.has(p.source) && !p.watch(to).full:
		next.Pending = true
		row = append(row, next)
	}
	return row
}

// hurryPending lets a pending slot take its column at once if the slot that it
// was to replace is gone.
func (p *Planner) hurryPending(row slots, width int, d *draft) slots {
	for i := len(row) - 1; i >= width; i-- {
		if p.replaceable(row, row[row[i].Column], d) {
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
