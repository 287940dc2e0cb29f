package tlt

import (
	"math"
	"math/big"
)

// UnusableWeight takes weights as capacities, and returns how much is still
// free on the listed disks when the first of them fills, rounded down. Where the
// spread lets the weights be met, that is at most about 2% of the total. Pending
// slots are not counted. A result too large for a uint64 is cut to the largest.
func (t *Table) UnusableWeight(disks []Disk) uint64 {
	slots := make(map[DiskID]int64, len(disks))
	for _, row := range t.Rows {
		for _, slot := range row.Slots {
			if !slot.Pending {
				slots[slot.Disk]++
			}
		}
	}
	// All slots fill at the same rate, so the first disk to fill is the one with
	// the least weight per slot.
	var perSlot *big.Rat
	var totalSlots int64
	free := new(big.Rat)
	for _, disk := range disks {
		weight := new(big.Rat).SetUint64(disk.Weight)
		free.Add(free, weight)
		if count := slots[disk.ID]; count > 0 {
			totalSlots += count
			own := weight.Quo(weight, big.NewRat(count, 1))
			if perSlot == nil || own.Cmp(perSlot) < 0 {
				perSlot = own
			}
		}
	}
	if perSlot != nil {
		free.Sub(free, perSlot.Mul(perSlot, big.NewRat(totalSlots, 1)))
	}
	if whole := new(big.Int).Quo(free.Num(), free.Denom()); whole.IsUint64() {
		return whole.Uint64()
	}
	return math.MaxUint64
}
