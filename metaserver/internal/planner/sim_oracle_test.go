package planner_test

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/delta"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

type rule string

const (
	currentSlotsHoldWrites rule = "every current slot holds every acknowledged write"
	majorityAcknowledges   rule = "only a majority acknowledges a write"
	lastCurrentSlotStays   rule = "a row keeps a current slot unless its disk is declared lost"
	lastCopyStays          rule = "no disk drops the last copy"
	readersFindWrites      rule = "no reader is told that a write is lost"
	layoutsAreValid        rule = "layouts are well formed"
	changesHaveVersions    rule = "what has changed has a new version"
	deltasRebuildLayouts   rule = "a delta from any earlier epoch rebuilds a layout"
	calmSettles            rule = "the cluster settles once faults stop"
	restLasts              rule = "a settled cluster changes nothing"
)

type violation struct {
	rule   rule
	detail string
}

func (v *violation) String() string { return fmt.Sprintf("broke %q: %s", v.rule, v.detail) }

// An oracle sees every disk and every layout.
type oracle struct {
	begun, acknowledged tractSet
	// harmed tracts have lost a copy to damage, and bereft ones have been in a row
	// with no current slot. That excuses nothing, so long as a copy can be found.
	harmed, bereft tractSet
	// excused tracts are those that damage or an accepted loss has taken.
	excused tractSet

	stripes      stripes
	droppingCell bool
	violation    *violation
}

func (w *world) violate(rule rule, format string, args ...any) {
	if w.violation == nil {
		w.violation = &violation{rule, fmt.Sprintf("at %v, ", w.now) + fmt.Sprintf(format, args...)}
	}
}

func (w *world) excuse(t tract) {
	if !w.excused.has(t) {
		w.excused.add(t)
		w.seen["excused"]++
	}
}

func phaseOf(layout *model.Layout, disk tlt.DiskID) model.Phase {
	member, _ := layout.Member(disk)
	return member.Phase
}

func (w *world) onAHolder(t tract) bool {
	return slices.ContainsFunc(w.layout.Disks, func(m model.Member) bool { return m.Phase.MayHoldData() && w.disk(m.ID).tracts.has(t) })
}

func (w *world) onACurrentSlot(t tract) bool {
	return slices.ContainsFunc(rowOf(w.layout, t).Slots, func(slot tlt.Slot) bool {
		return slot.State == tlt.Current && w.disk(slot.Disk).tracts.has(t)
	})
}

func (w *world) acknowledge(t tract, row tlt.Row, width int, disks []tlt.DiskID) {
	w.seen["write"]++
	w.note("tract %d is acknowledged at version %d", t, row.Version)
	w.acknowledged.add(t)
	columns := map[uint8]bool{}
	for _, disk := range disks {
		slot, _ := row.Slot(disk)
		columns[slot.Column] = true
	}
	if 2*len(columns) <= width {
		w.violate(majorityAcknowledges, "tract %d is on %d of %d columns", t, len(columns), width)
	}
	if !slices.ContainsFunc(disks, func(disk tlt.DiskID) bool { return phaseOf(w.layout, disk) != model.Lost }) {
		w.excuse(t)
	}
	w.checkTract(t)
}

func (w *world) checkTracts() {
	for t := range w.begun.all() {
		w.checkTract(t)
	}
	for t := range w.stripes.acknowledged.all() {
		w.checkStripe(t)
	}
}

func (w *world) checkTract(t tract) {
	if w.harmed.has(t) && !w.onACurrentSlot(t) {
		w.excuse(t)
	}
	if !w.acknowledged.has(t) || w.excused.has(t) {
		return
	}
	row := rowOf(w.layout, t)
	for _, slot := range row.Slots {
		// A disk that knows of its damage vouches for nothing.
		if d := w.disk(slot.Disk); slot.State == tlt.Current && !d.tracts.has(t) && (!d.damaged || !w.harmed.has(t)) {
			w.violate(currentSlotsHoldWrites, "%v lacks tract %d of row %s", d, t, draw(row))
		}
	}
}

// checkDrop is told the layout by which the disk decided. If the row was whole
// then, the disk could not know that it would be needed.
func (w *world) checkDrop(disk tlt.DiskID, t tract, by *model.Layout) {
	w.seen["drop"]++
	if (w.harmed.has(t) || w.bereft.has(t)) && !w.onACurrentSlot(t) && rowOf(by, t).Settled() {
		w.excuse(t)
	}
	if w.acknowledged.has(t) && !w.excused.has(t) && !w.onAHolder(t) {
		w.violate(lastCopyStays, "%v dropped tract %d", w.disk(disk), t)
	}
	w.checkTract(t)
}

func (w *world) checkReadAsLost(t tract) {
	if !w.excused.has(t) {
		w.violate(readersFindWrites, "tract %d", t)
	}
}

func (w *world) checkCommit(last, next *model.Layout) {
	old, table := last.Table(tlt.Hot), next.Table(tlt.Hot)
	for what, happened := range map[string]bool{
		"commit": true, "doubling": len(table.Rows) > len(old.Rows), "widening": table.Width > old.Width, "narrowing": table.Width < old.Width,
	} {
		if happened {
			w.seen[what]++
		}
	}
	w.checkTable(last, next, tlt.Hot)
	w.checkCell(last, next)
	w.checkBlobTable(last, next)
	for t := range w.begun.all() {
		if rowOf(next, t).CurrentSlots() == 0 {
			w.bereft.add(t)
		}
		onALostDisk := slices.ContainsFunc(next.Disks, func(m model.Member) bool { return m.Phase == model.Lost && w.disk(m.ID).tracts.has(t) })
		if onALostDisk && !w.onAHolder(t) {
			w.excuse(t)
		}
	}
	w.checkTracts()
	w.checkDelta(w.history[w.random.IntN(len(w.history)-1)], next)
}

func (w *world) checkTable(last, next *model.Layout, id tlt.TableID) {
	old, table := last.Table(id), next.Table(id)
	if _, err := table.MarshalBinary(); err != nil || next.Epoch <= last.Epoch || table.Epoch > next.Epoch {
		w.violate(layoutsAreValid, "epoch %d after %d: %v", next.Epoch, last.Epoch, err)
		return
	}
	for i, row := range table.Rows {
		before := old.Rows[i%len(old.Rows)]
		changed := len(table.Rows) != len(old.Rows) || !slices.Equal(before.Slots, row.Slots)
		if row.Version < before.Version || changed && row.Version <= last.Epoch {
			w.violate(changesHaveVersions, "row %d has version %d after epoch %d", i, row.Version, last.Epoch)
		}
		w.checkRow(i, before, row, table.Data)
		w.checkPending(i, before, row)
	}
}

func (w *world) checkRow(i int, before, row tlt.Row, data int) {
	lost := func(disk tlt.DiskID) bool { return phaseOf(w.layout, disk) == model.Lost }
	kept := func(disk tlt.DiskID) bool { return !lost(disk) }
	if data > 0 {
		w.checkCellRow(i, before, row, data)
	} else if row.CurrentSlots() == 0 && slices.ContainsFunc(disksIn(before, tlt.Current), kept) {
		w.violate(lastCurrentSlotStays, "row %d went from %s to %s", i, draw(before), draw(row))
	}
	for _, slot := range row.Slots {
		if phaseOf(w.layout, slot.Disk) == model.Drained || lost(slot.Disk) && slot.State != tlt.Away {
			w.violate(layoutsAreValid, "row %d, %s, uses a disk that has left", i, draw(row))
		}
	}
}

// checkPending follows the pending slots that were away. They have missed writes.
func (w *world) checkPending(i int, before, row tlt.Row) {
	for _, was := range before.Slots {
		slot, stays := row.Slot(was.Disk)
		switch {
		case !was.Pending || was.State != tlt.Away || !stays || slot == was:
		case slot.State == tlt.Current:
			w.violate(currentSlotsHoldWrites, "row %d went from %s to %s", i, draw(before), draw(row))
		case slot.State == tlt.Filling && slot.Pending:
			w.seen["resumed move"]++
		}
	}
}

func (w *world) checkDelta(from, to *model.Layout) {
	record, err := delta.Encode(to, from.Epoch)
	var rebuilt *model.Layout
	if err == nil {
		rebuilt, err = delta.Apply(from, record)
	}
	if err != nil || !sameLayout(rebuilt, to) {
		w.violate(deltasRebuildLayouts, "from epoch %d to %d: %v", from.Epoch, to.Epoch, err)
	}
}

func sameLayout(a, b *model.Layout) bool {
	sameRow := func(a, b tlt.Row) bool { return a.Version == b.Version && slices.Equal(a.Slots, b.Slots) }
	sameTable := func(a, b *tlt.Table) bool {
		return a.ID == b.ID && a.Epoch == b.Epoch && a.Width == b.Width && a.Data == b.Data && slices.EqualFunc(a.Rows, b.Rows, sameRow)
	}
	return a.Epoch == b.Epoch && a.Replicas == b.Replicas && a.LastTable == b.LastTable &&
		slices.Equal(a.Disks, b.Disks) && slices.EqualFunc(a.Tables, b.Tables, sameTable)
}

// checkHistory also finds a layout that was changed in place after its commit.
func (w *world) checkHistory() {
	for _, earlier := range w.history {
		w.checkDelta(earlier, w.layout)
	}
}

// unrest says what is left to do, if anything.
func (w *world) unrest() string {
	table := w.layout.Table(tlt.Hot)
	if i := slices.IndexFunc(table.Rows, func(row tlt.Row) bool { return !row.Settled() }); i >= 0 {
		return fmt.Sprintf("row %d is %s", i, draw(table.Rows[i]))
	}
	if unrest := cmp.Or(w.cellUnrest(), w.blobTableUnrest()); unrest != "" {
		return unrest
	}
	var active []tlt.Disk
	for _, member := range w.layout.Disks {
		if member.Phase == model.Active {
			active = append(active, member.Disk)
		}
	}
	// With too few active disks for a row, some that are draining have to stay.
	short := len(active) < table.Width
	for _, d := range w.disks {
		if unrest := w.diskUnrest(d, short || w.cellIsStranded() || len(active) < tractTable(w.layout).Width); unrest != "" {
			return fmt.Sprint(d, " ", unrest)
		}
	}
	if short {
		return w.leaderUnrest()
	}
	if moves, err := table.Rebalance(active, max(table.Width, min(w.layout.Replicas, len(active))), 0); err != nil || len(moves) > 0 {
		return fmt.Sprintf("the table needs the moves %v: %v", moves, err)
	}
	return w.leaderUnrest()
}

func (w *world) diskUnrest(d *disk, mayStay bool) string {
	member, joined := w.layout.Member(d.ID)
	switch {
	case member.Phase == model.Lost:
		return ""
	case !joined:
		return "has not joined"
	case d.damaged:
		return "is still damaged"
	case member.Phase == model.Draining && !mayStay:
		return "is still draining"
	case member.Phase == model.Drained:
		w.seen["drained"]++
	}
	for t := range d.tracts.all() {
		row := rowOf(w.layout, t)
		if _, own := row.Slot(d.ID); !own && row.Settled() {
			return fmt.Sprintf("still has tract %d", t)
		}
	}
	return ""
}

func (w *world) leaderUnrest() string {
	for _, report := range w.leader.Overview(w.layout).Disks {
		if report.State == wire.DiskAway || report.State == wire.DiskFailed {
			return fmt.Sprintf("the leader sees %+v", report)
		}
		if report.State == wire.DiskDraining && report.Usage.Tracts != w.disk(report.ID).stored() {
			return fmt.Sprintf("the leader has an old count of %+v", report)
		}
	}
	if w.leader.committing || w.next(w.leader, w.layout) != nil {
		return "the leader has more to change"
	}
	return ""
}
