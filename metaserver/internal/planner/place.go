package planner

import (
	"fmt"
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// place gives the table the width, the length and the disks that it should have.
// Repair, growth, draining and mending a bad spread are all the same request to
// tlt: balance these rows over those disks.
func (p *Planner) place(table *tableDraft, d *draft, newcomer bool) error {
	width := table.Width
	if table.ID == tlt.Hot {
		if holders := max(1, len(d.Holders())); holders < table.Width {
			narrow(table, holders)
		}
		width = max(table.Width, min(d.Replicas, len(p.usable(d.Layout))))
	}
	targets := p.targets(table, d, width)
	if len(targets) < width {
		return nil
	}
	if width > table.Width {
		// A move may be to the only disk that its row has left for a new column.
		editMovingRows(table, func(row slots) slots { return row[:table.Width] })
	}
	for p.needsDoubling(table.Table, targets, width) {
		table.replace(table.Doubled(d.Epoch))
	}
	if newcomer {
		if err := p.withdrawSurplus(table, targets); err != nil {
			return err
		}
	}
	moves, err := table.Rebalance(targets, width, seed(d.Layout))
	if err != nil {
		return fmt.Errorf("balance table %d: %w", table.ID, err)
	}
	receivers := p.newReceivers(table)
	if width > table.Width {
		moves = widen(table, width, moves, receivers)
	}
	pairByDomain(table, moves)
	if table.Data > 0 {
		moves = p.holdBackOverlapping(table, moves)
	}
	for _, move := range moves {
		table.edit(move.Row, func(row slots) slots { return p.move(row, move, receivers, table) })
	}
	editMovingRows(table, func(row slots) slots { return p.swapInEarly(row, table) })
	return nil
}

// targets returns the disks that the table should be balanced over.
//
//   - A disk that is away keeps its share until it expires. If it has no slots
//     it is left out, since an earlier leader has replaced it.
//   - Draining disks are left out, unless a cell's spread needs them. The cell
//     then keeps them until its volumes have moved and it is dropped.
//   - A disk that has been moved to another site is left out of its cell.
//   - If that leaves too few for a row, some of those are put back.
func (p *Planner) targets(table *tableDraft, d *draft, width int) []tlt.Disk {
	var targets, draining, otherSite, absent []tlt.Disk
	home := belongs(table.Table, d)
	empty := emptyAmong(table, d, func(member model.Member) bool {
		return member.Phase.MayHoldData() && (p.diskState(member.ID).condition != up || !home(member.Domain))
	})
	for _, member := range d.Disks {
		switch {
		case !member.Phase.MayHoldData():
		case !home(member.Domain):
			if !empty[member.ID] {
				otherSite = append(otherSite, member.Disk)
			}
		case p.expired(member.ID) || empty[member.ID]:
			absent = append(absent, member.Disk)
		case member.Phase == model.Draining:
			draining = append(draining, member.Disk)
		default:
			targets = append(targets, member.Disk)
		}
	}
	if len(draining) > 0 && cellNeedsOtherDisks(table.Table, d.Active(), d) {
		targets, draining = append(targets, draining...), nil
	}
	spare := slices.Concat(draining, otherSite, absent, lostWithSlots(table, d))
	return append(targets, spare[:min(len(spare), max(0, width-len(targets)))]...)
}

// lostWithSlots returns the lost disks that still have slots. They pad the
// targets of a table that has too few disks, so that its other columns can
// still be balanced. The hot table is narrowed instead.
func lostWithSlots(table *tableDraft, d *draft) (lost []tlt.Disk) {
	if table.ID == tlt.Hot {
		return nil
	}
	empty := emptyAmong(table, d, func(member model.Member) bool { return member.Phase == model.Lost })
	for _, member := range d.Disks {
		if member.Phase == model.Lost && !empty[member.ID] {
			lost = append(lost, member.Disk)
		}
	}
	return lost
}

// takeNewcomer reports whether a disk with no slots has joined or come back since
// the last call.
func (p *Planner) takeNewcomer(table *tableDraft, d *draft) bool {
	return len(emptyAmong(table, d, func(member model.Member) bool {
		w := p.diskState(member.ID)
		fresh := member.Phase == model.Active && w.condition == up && w.unplanned
		w.unplanned = w.unplanned && w.condition != up
		return fresh
	})) > 0
}

// emptyAmong returns those of the chosen disks that have no slot.
func emptyAmong(table *tableDraft, d *draft, chosen func(model.Member) bool) map[tlt.DiskID]bool {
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

// gone reports whether a slot's disk has expired or was declared lost.
func (p *Planner) gone(slot tlt.Slot, d *draft) bool {
	return p.expired(slot.Disk) || d.member(slot.Disk).Phase == model.Lost
}

// source reports whether a slot can be filled from.
func (p *Planner) source(slot tlt.Slot) bool {
	return slot.State == tlt.Current && p.diskState(slot.Disk).readable()
}

// sources counts the slots that can be copied from, leaving out those on the
// disk except.
func (p *Planner) sources(row slots, except tlt.DiskID) (n int) {
	for _, slot := range row {
		if slot.Disk != except && p.source(slot) {
			n++
		}
	}
	return n
}

// replaceable reports whether a slot that is gone can leave its row now: the
// other slots are enough to refill it, or the operator has accepted the loss. A
// current slot on a late disk is still a good copy, and stays until its
// replacement is full.
func (p *Planner) replaceable(row slots, slot tlt.Slot, table *tableDraft) bool {
	good := slot.State == tlt.Current && p.diskState(slot.Disk).condition == late
	return p.gone(slot, table.draft) && !good &&
		(p.sources(row, slot.Disk) >= table.Needed() || row.row().CurrentSlots() < table.Needed())
}

// move starts a disk filling a column. The column's old slot stays until the
// new one is full, unless it is gone. If the chosen disk is not ready, a
// rebalancing move waits for it, and a repair takes another disk.
func (p *Planner) move(row slots, move tlt.Move, receivers *receivers, table *tableDraft) slots {
	d, old, to := table.draft, row[move.Column], move.To
	replace := p.replaceable(row, old, table)
	if !receivers.ready(to, row) {
		// A disk that a new leader has yet to probe is most likely up.
		if !p.gone(old, d) || p.diskState(to).condition == unknown {
			receivers.await(to)
			return row
		}
		to = receivers.substitute(row, move.Column, replace)
	}
	next := tlt.Slot{Disk: to, Since: d.Epoch, Column: uint8(move.Column), State: tlt.Filling}
	switch {
	case to == 0:
	case replace:
		row[move.Column] = next
	case p.sources(row, 0) < table.Needed():
		receivers.await(to)
	case receivers.admit(to, p.diskState(old.Disk).failed()):
		next.Pending = true
		row = append(row, next)
	}
	return row
}
