package tlt

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
)

// maxWidth is the most columns that a table can have.
const maxWidth = 32

// A Spec describes a table to build.
type Spec struct {
	ID TableID
	// Epoch becomes the version of every row.
	Epoch Epoch
	// Width is the number of columns, from 1 to 32.
	Width int
	// Data makes the table a cell, with so many columns of data: from 2 to Width-1.
	Data int
	// Disks lists at least Width disks, in any order.
	Disks []Disk
	// Seed decides every random choice.
	Seed uint64
}

// Build returns a table whose slots are all current. The same spec always
// gives the same table.
//
// A table of one column is 100 or more random permutations of the disks, end to
// end, in which heavier disks recur more often. In a wider one every allowed
// pair of disks shares a row, unless there are more than 1,024 disks, or the
// weights are so uneven that a table of reasonable length cannot both hold all
// pairs and meet them. Each disk then pairs with a random subset of the others.
func Build(spec Spec) (*Table, error) {
	disks := sortedByID(spec.Disks)
	if err := checkSpec(spec.Width, disks); err != nil {
		return nil, err
	}
	if !validData(spec.Data, spec.Width) {
		return nil, fmt.Errorf("%w: %d of %d columns cannot be data", ErrWidth, spec.Data, spec.Width)
	}
	random := rand.New(rand.NewPCG(spec.Seed, uint64(spec.ID)))
	rows := chooseRows(disks, spec.Width, random)
	return newTable(spec, disks, rows), nil
}

func sortedByID(disks []Disk) []Disk {
	disks = slices.Clone(disks)
	slices.SortFunc(disks, func(a, b Disk) int { return cmp.Compare(a.ID, b.ID) })
	return disks
}

// levelled evens out the rounding errors in rows that were dealt at random, so
// that a new table never needs a move.
func levelled(rows grid, disks []Disk, random *rand.Rand) grid {
	b := newBalancer(disks, rows.width, random)
	b.start(rows)
	b.level()
	return rows
}

func checkSpec(width int, sorted []Disk) error {
	if width < 1 || width > maxWidth {
		return fmt.Errorf("%w: %d is not from 1 to %d", ErrWidth, width, maxWidth)
	}
	if len(sorted) < width {
		return fmt.Errorf("%w: %d for a table of width %d", ErrTooFewDisks, len(sorted), width)
	}
	for i, disk := range sorted {
		switch {
		case disk.ID == 0:
			return fmt.Errorf("%w: zero names no disk", ErrDiskID)
		case i > 0 && disk.ID == sorted[i-1].ID:
			return fmt.Errorf("%w: %v is listed twice", ErrDiskID, disk.ID)
		case disk.Weight == 0:
			return fmt.Errorf("%w: disk %v weighs nothing", ErrWeight, disk.ID)
		}
	}
	return nil
}

func chooseRows(disks []Disk, width int, random *rand.Rand) grid {
	if width == 1 {
		// One copy has nothing to spread. With no domains to take turns, the
		// placer deals the disks as permutations, whose order must be kept.
		flat := make([]Disk, len(disks))
		for i, disk := range disks {
			flat[i].Weight = disk.Weight
		}
		return levelled(newDraft(flat, width, random).dealRandomly(), disks, random)
	}
	rows, ok := newDraft(disks, width, random).dealAllPairs()
	if !ok {
		rows = levelled(newDraft(disks, width, random).dealRandomly(), disks, random)
	}
	rows.orderRows(len(disks), random)
	rows.orderColumns(len(disks), random)
	return rows
}

func newTable(spec Spec, disks []Disk, rows grid) *Table {
	table := &Table{ID: spec.ID, Epoch: spec.Epoch, Width: spec.Width, Data: spec.Data, Rows: make([]Row, rows.length())}
	backing := make([]Slot, len(rows.entries))
	for i := range table.Rows {
		// The capacity is cut so that appending to a row cannot reach the next.
		slots := backing[:spec.Width:spec.Width]
		backing = backing[spec.Width:]
		for column, disk := range rows.row(i) {
			slots[column] = Slot{Disk: disks[disk].ID, Since: spec.Epoch, Column: uint8(column), State: Current}
		}
		table.Rows[i] = Row{Version: spec.Epoch, Slots: slots}
	}
	return table
}
