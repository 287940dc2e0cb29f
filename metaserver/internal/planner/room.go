package planner

import (
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// headroom is what moves leave free on a disk, for uploads: 5%, or up to 10% of a small one.
func headroom(usage wire.Usage) int64 {
	return max(usage.CapacityBytes/20, min(usage.CapacityBytes/10, 4*model.MaxTractBytes))
}

// isFull reports whether a disk must give up its pending slots, because uploads
// or unexpectedly large rows have used its headroom. A disk that was full stays
// full until a tenth is free, so that it does not copy and drop the same rows
// for ever.
func isFull(usage wire.Usage, was bool) bool {
	least := min(headroom(usage), max(headroom(usage)/2, model.MaxTractBytes))
	if was {
		least = usage.CapacityBytes / 10
	}
	return usage.UsedBytes > 0 && usage.FreeBytes < least
}

// room is an estimate of what fits where. Disks report only their totals, but tracts
// are spread evenly over a table's rows, so all its slots hold about the same.
type room struct {
	slotBytes map[tlt.TableID]int64
	// spare is what a disk can take besides its headroom, once the slots that it has
	// are full. It may be negative. Disks that have never reported are left out.
	spare map[tlt.DiskID]int64
}

// A slotCount counts one disk's slots in one table.
type slotCount struct{ all, pending, unfilled int64 }

func countSlots(table *tlt.Table) map[tlt.DiskID]slotCount {
	counts := map[tlt.DiskID]slotCount{}
	for _, row := range table.Rows {
		for _, slot := range row.Slots {
			count := counts[slot.Disk]
			count.all++
			if slot.Pending {
				count.pending++
			}
			if slot.State != tlt.Current {
				count.unfilled++
			}
			counts[slot.Disk] = count
		}
	}
	return counts
}

func (p *Planner) measureRoom(layout *model.Layout) *room {
	counts := map[tlt.TableID]map[tlt.DiskID]slotCount{}
	for _, table := range layout.Tables {
		counts[table.ID] = countSlots(table)
	}
	r := &room{slotBytes: map[tlt.TableID]int64{}, spare: map[tlt.DiskID]int64{}}
	for _, table := range layout.Tables {
		r.slotBytes[table.ID] = p.slotBytes(layout, table, counts)
	}
	for _, disk := range layout.Holders() {
		beat := p.diskState(disk.ID).beat
		if beat == nil {
			continue
		}
		var expected, unfilled int64
		for table, bytes := range r.slotBytes {
			count := counts[table][disk.ID]
			expected, unfilled = expected+count.all*bytes, unfilled+count.unfilled*bytes
		}
		// A slot that is not current may be empty, or lack only the last few writes.
		toCopy := min(unfilled, max(0, expected-beat.Usage.UsedBytes))
		r.spare[disk.ID] = beat.Usage.FreeBytes - toCopy - headroom(beat.Usage)
	}
	return r
}

// slotBytes estimates the bytes in one slot of a table. It takes the median
// over the table's disks, since some may be filling, or may not yet have
// dropped rows that they have left.
func (p *Planner) slotBytes(layout *model.Layout, table *tlt.Table, counts map[tlt.TableID]map[tlt.DiskID]slotCount) int64 {
	var estimates []int64
	for disk := range counts[table.ID] {
		var slots int64
		// A disk reports one total for all cells, and one for all replicated
		// tables.
		for _, other := range layout.Tables {
			if count := counts[other.ID][disk]; (other.Data > 0) == (table.Data > 0) {
				slots += count.all - count.pending
			}
		}
		switch beat := p.diskState(disk).beat; {
		case beat == nil || slots == 0:
		case table.Data > 0:
			estimates = append(estimates, beat.Usage.WarmBytes/slots)
		default:
			estimates = append(estimates, (beat.Usage.UsedBytes-beat.Usage.WarmBytes)/slots)
		}
	}
	if len(estimates) == 0 {
		return 0
	}
	slices.Sort(estimates)
	return estimates[(len(estimates)-1)/2]
}

// take sets room aside on a disk for one more slot of a table, if there is any.
func (r *room) take(disk tlt.DiskID, table tlt.TableID) bool {
	if r.spare[disk] < r.slotBytes[table] {
		return false
	}
	r.spare[disk] -= r.slotBytes[table]
	return true
}
