package tlt

import (
	"math"
	"math/bits"
)

// UnusableWeight takes weights as capacities, and returns how much is still
// free on the listed disks when the first of them fills. Where the spread lets
// the weights be met, only rounding is left: a percent or two of the total.
// Pending slots are not counted. The sum stops at the largest uint64.
func (t *Table) UnusableWeight(disks []Disk) uint64 {
	slots := make(map[DiskID]uint64, len(disks))
	for _, row := range t.Rows {
		for _, slot := range row.Slots {
			if !slot.Pending {
				slots[slot.Disk]++
			}
		}
	}
	// All rows fill at one rate, so the first disk to fill is the one with the
	// least weight for each of its slots.
	var fullWeight, fullSlots uint64
	for _, disk := range disks {
		count := slots[disk.ID]
		if count > 0 && (fullSlots == 0 || productLess(disk.Weight, fullSlots, fullWeight, count)) {
			fullWeight, fullSlots = disk.Weight, count
		}
	}
	var free uint64
	for _, disk := range disks {
		var used uint64
		if count := slots[disk.ID]; count > 0 {
			// The quotient is at most the disk's weight, so it cannot overflow.
			high, low := bits.Mul64(fullWeight, count)
			used, _ = bits.Div64(high, low, fullSlots)
		}
		free += min(disk.Weight-used, math.MaxUint64-free)
	}
	return free
}

// productLess reports whether a×b < c×d, without overflow.
func productLess(a, b, c, d uint64) bool {
	leftHigh, leftLow := bits.Mul64(a, b)
	rightHigh, rightLow := bits.Mul64(c, d)
	return leftHigh < rightHigh || leftHigh == rightHigh && leftLow < rightLow
}
