package tlt

import (
	"fmt"
	"math/rand/v2"
	"slices"
)

// A Move gives one column of a row to another disk.
type Move struct {
	Row, Column int
	To          DiskID
}

// Rebalance returns the moves that balance the table over disks at a width no
// less than its own, in order of row and column. It aims for the best spread,
// then for each disk to be within 2% and one slot of its share, then for few
// moves. Whatever the seed, a table that has had its moves needs no more.
//
// Every new column gets a move, and so does every slot whose disk is not listed.
// No move names a disk that has a slot in that row.
//
// A column with a pending slot counts as the pending disk's, and stays. Its row
// gets only the moves that it must have, and may need more once it has none
// pending. If the row already has every listed disk, an unlisted one stays for
// now, and a new column is refused with [ErrTooFewDisks]. While any slot is
// pending, evening out the other rows takes no disk past its share.
func (t *Table) Rebalance(disks []Disk, width int, seed uint64) ([]Move, error) {
	disks = sortedByID(disks)
	if err := checkSpec(width, disks); err != nil {
		return nil, err
	}
	if width < t.Width {
		return nil, fmt.Errorf("%w: %d is less than the table's %d", ErrWidth, width, t.Width)
	}
	if width > t.Width && t.Data > 0 {
		return nil, fmt.Errorf("%w: a cell of %s cannot widen", ErrWidth, t.Code())
	}
	b := newBalancer(disks, width, rand.New(rand.NewPCG(seed, uint64(t.ID))))
	b.read(t, disks)
	b.evictCrowded()
	b.fillVacancies()
	b.level()
	return b.moves(t, disks)
}

// read takes the table as it will be when its pending slots have filled.
func (b *balancer) read(t *Table, disks []Disk) {
	indexes := make(map[DiskID]diskIndex, len(disks))
	for i, disk := range disks {
		indexes[disk.ID] = diskIndex(i)
	}
	rows := grid{width: b.width, entries: slices.Repeat([]diskIndex{vacant}, len(t.Rows)*b.width)}
	for i, row := range t.Rows {
		entries := rows.row(i)
		for _, slot := range row.Slots {
			disk, listed := indexes[slot.Disk]
			if slot.Pending {
				b.leaving[i] = append(b.leaving[i], entries[slot.Column])
				entries[slot.Column] = unlisted
			}
			if listed {
				entries[slot.Column] = disk
			}
		}
	}
	b.start(rows)
}

// moves compares each row with the table's as a set, since a disk that left one
// column and came back in another need not move at all.
func (b *balancer) moves(t *Table, disks []Disk) (moves []Move, err error) {
	var arrivals []DiskID
	for i, row := range t.Rows {
		if !b.touched[i] {
			continue
		}
		var stays [maxWidth]bool
		arrivals = arrivals[:0]
		for column, disk := range b.rows.row(i) {
			if disk < 0 {
				if column >= t.Width {
					return nil, fmt.Errorf("%w: row %d has them all, some pending, and cannot widen", ErrTooFewDisks, i)
				}
				stays[column] = true
			} else if slot, ok := row.Slot(disks[disk].ID); ok {
				stays[slot.Column] = true
			} else {
				arrivals = append(arrivals, disks[disk].ID)
			}
		}
		for column, next := 0, 0; next < len(arrivals); column++ {
			if !stays[column] {
				moves = append(moves, Move{Row: i, Column: column, To: arrivals[next]})
				next++
			}
		}
	}
	return moves, nil
}
