package planner

import (
	"maps"
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// A draft is the next layout while it is being decided. It is copy-on-write: it
// shares unchanged parts with the last layout, and stamps changed parts with
// the new epoch.
type draft struct {
	*model.Layout
	changed bool
	// position finds a member by its id.
	position map[tlt.DiskID]int
	// backlog gathers the moves that cannot start.
	backlog backlog
}

func newDraft(layout *model.Layout) *draft {
	next := *layout
	next.Epoch++
	next.Disks, next.Tables = slices.Clone(layout.Disks), slices.Clone(layout.Tables)
	next.Depleted = maps.Clone(layout.Depleted)
	d := &draft{Layout: &next, position: make(map[tlt.DiskID]int, len(next.Disks)), backlog: newBacklog()}
	for i, member := range next.Disks {
		d.position[member.ID] = i
	}
	return d
}

// result returns the layout, or nil if nothing has changed.
func (d *draft) result() *model.Layout {
	if !d.changed {
		return nil
	}
	return d.Layout
}

func (d *draft) member(disk tlt.DiskID) model.Member { return d.Disks[d.position[disk]] }

func (d *draft) setMember(member model.Member) {
	i, joined := d.position[member.ID]
	if joined && d.Disks[i] == member {
		return
	}
	if !joined {
		i, d.position[member.ID] = len(d.Disks), len(d.Disks)
		d.Disks = append(d.Disks, member)
	}
	member.Version = d.Epoch
	d.Disks[i], d.changed = member, true
}

func (d *draft) tables() []*tableDraft {
	tables := make([]*tableDraft, len(d.Tables))
	for i, table := range d.Tables {
		tables[i] = &tableDraft{Table: table, draft: d, index: i}
	}
	return tables
}

// A tableDraft copies its table at the first change.
type tableDraft struct {
	*tlt.Table
	draft *draft
	index int
}

// replace puts a new table in the draft. The table must have the draft's epoch,
// and share nothing with an earlier layout.
func (t *tableDraft) replace(table *tlt.Table) {
	t.Table, t.draft.Tables[t.index], t.draft.changed = table, table, true
}

// edit calls change with a copy of a row's slots. If the result differs, it
// becomes the row's next version.
func (t *tableDraft) edit(row int, change func(slots) slots) {
	changed := change(slices.Clone(t.Rows[row].Slots))
	if slices.Equal(changed, t.Rows[row].Slots) {
		return
	}
	if t.Epoch != t.draft.Epoch {
		t.replace(&tlt.Table{ID: t.ID, Epoch: t.draft.Epoch, Width: t.Width, Data: t.Data, Rows: slices.Clone(t.Rows)})
	}
	t.Rows[row] = tlt.Row{Version: t.draft.Epoch, Slots: changed}
}

// slots are those of one row: a slot for each column, and then the pending ones.
type slots []tlt.Slot

func (s slots) row() tlt.Row { return tlt.Row{Slots: s} }

func (s slots) indexOf(disk tlt.DiskID) int {
	return slices.IndexFunc(s, func(slot tlt.Slot) bool { return slot.Disk == disk })
}

// enter puts a slot in a state, from this epoch on.
func (s slots) enter(i int, state tlt.SlotState, epoch tlt.Epoch) {
	s[i].State, s[i].Since = state, epoch
}

// withoutPending removes the pending slots for which chosen is true, and keeps
// the order of the others.
func (s slots) withoutPending(chosen func(tlt.Slot) bool) slots {
	return slices.DeleteFunc(s, func(slot tlt.Slot) bool { return slot.Pending && chosen(slot) })
}

// swapIn makes a pending slot the slot of its column.
func (s slots) swapIn(i int) slots {
	slot := s[i]
	slot.Pending = false
	s[slot.Column] = slot
	return slices.Delete(s, i, i+1)
}
