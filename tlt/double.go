package tlt

import (
	"math/rand/v2"
	"slices"
)

// NeedsDoubling reports whether the table has too few rows to give the disks
// fair shares at a width, or to let them all take part in a repair: under three
// quarters of the least that [Build] would give them. That length has a cap, so
// doubling comes to an end. It is false for disks that Build would refuse.
func (t *Table) NeedsDoubling(disks []Disk, width int) bool {
	disks = sortedByID(disks)
	if len(t.Rows) == 0 || checkSpec(width, disks) != nil {
		return false
	}
	// The length does not depend on the seed.
	wanted, _ := newDraft(disks, width, rand.New(rand.NewPCG(0, 0))).lengths()
	return 4*len(t.Rows) < 3*wanted
}

// Doubled returns a table of twice the length, in which row r+length is a copy
// of row r, so that every tract keeps its disks. Every row has the version epoch.
// The list of rows is new, and their slots are shared with t.
func (t *Table) Doubled(epoch Epoch) *Table {
	rows := slices.Repeat(t.Rows, 2)
	for i := range rows {
		rows[i] = Row{Version: epoch, Slots: slices.Clip(rows[i].Slots)}
	}
	return &Table{ID: t.ID, Epoch: epoch, Width: t.Width, Data: t.Data, Rows: rows}
}
