package tlt

import (
	"crypto/sha1"
	"encoding/binary"
	"fmt"
)

// A Table maps every tract to the disks that hold it. It is never changed in
// place, so any number of goroutines may read one.
type Table struct {
	ID TableID
	// Epoch is the highest version of any row.
	Epoch Epoch
	// Width is the number of columns: the copies of each tract or, in a cell, the
	// shards of each stripe. Column j holds shard j.
	Width int
	// Data is the number of a cell's columns that are not parity, and 0 in any other table.
	Data int
	Rows []Row
}

// A Row lists the disks of the tracts that map to it.
type Row struct {
	// Version is the epoch of the row's last change.
	Version Epoch
	// Slots has one slot for each column, in order, and then any pending ones.
	Slots []Slot
}

// A Slot is one disk's place in a row.
type Slot struct {
	Disk DiskID
	// Since is the row version at which the slot entered its state.
	Since  Epoch
	Column uint8
	State  SlotState
	// Pending marks a slot that fills beside the one that it is to replace.
	Pending bool
}

// A SlotState says how much of its row a slot holds.
type SlotState uint8

// The values are stored.
const (
	// Current slots hold every acknowledged write.
	Current SlotState = iota
	// Away slots get no writes, and may lack some that were acknowledged.
	Away
	// Filling slots get writes, and copy what they missed.
	Filling
)

// String returns "current", "away" or "filling".
func (s SlotState) String() string {
	names := [...]string{"current", "away", "filling"}
	if int(s) >= len(names) {
		return fmt.Sprintf("SlotState(%d)", uint8(s))
	}
	return names[s]
}

// Locate returns the index of the row that holds a tract.
func (t *Table) Locate(blob GUID, tract int64) int {
	return RowOf(blob, tract, len(t.Rows))
}

// RowOf returns (SHA-1(blob) + tract) mod length, where the first eight bytes
// of the hash are read as a big-endian number. Tract may be negative.
//
// The tracts of a blob take consecutive rows, which spreads a large blob more
// evenly than hashing each tract would. And a tract of row r is in row r or
// r+length once the table has doubled, so doubling moves no data.
func RowOf(blob GUID, tract int64, length int) int {
	sum := sha1.Sum(blob[:])
	n := int64(length)
	first := int64(binary.BigEndian.Uint64(sum[:]) % uint64(n))
	return int((first + tract%n + n) % n)
}

// Slot returns the row's slot on a disk, if it has one.
func (r Row) Slot(disk DiskID) (Slot, bool) {
	for _, slot := range r.Slots {
		if slot.Disk == disk {
			return slot, true
		}
	}
	return Slot{}, false
}

// Writable reports whether the row can acknowledge a write: its slots that are
// not away, counting each column once, are a majority of the columns.
func (r Row) Writable() bool {
	var all, present [256]bool
	columns, votes := 0, 0
	for _, slot := range r.Slots {
		if !all[slot.Column] {
			all[slot.Column] = true
			columns++
		}
		if slot.State != Away && !present[slot.Column] {
			present[slot.Column] = true
			votes++
		}
	}
	return 2*votes > columns
}

// Settled reports whether every slot of the row is current, with none pending.
func (r Row) Settled() bool { return r.CurrentSlots() == len(r.Slots) }

// CurrentSlots returns the number of slots that hold every acknowledged write.
func (r Row) CurrentSlots() (n int) {
	for _, slot := range r.Slots {
		if slot.State == Current {
			n++
		}
	}
	return n
}

// Releases reports whether a disk may drop a shard of a row's tracts: the row
// is settled, and does not place that shard on that disk. Until then the disk's
// copy may be the last.
func (t *Table) Releases(row int, disk DiskID, shard uint8) bool {
	return t.Rows[row].Settled() && !t.Places(row, disk, shard)
}

// Places reports whether a row has a shard of its tracts on a disk. Replicas are all shard 0.
func (t *Table) Places(row int, disk DiskID, shard uint8) bool {
	slot, listed := t.Rows[row].Slot(disk)
	return listed && shard == t.Shard(slot)
}

// Shard returns the shard that a slot holds.
func (t *Table) Shard(slot Slot) uint8 {
	if t.Data == 0 {
		return 0
	}
	return slot.Column
}
