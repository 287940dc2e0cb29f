package tlt

import (
	"math"
	"math/rand/v2"
	"slices"
)

// These decide a table's length.
const (
	// minRows gives the table of a small cluster enough rows that disks which
	// join later can get a fair share.
	minRows = 512
	// minSlotsPerDisk makes one slot at most 1% of a disk's share, and lets
	// that many disks take part in its repair.
	minSlotsPerDisk = 100
	// maxPairedDisks is the largest cluster in which all pairs share a row.
	// Their number grows with the square of it.
	maxPairedDisks = 1024
	// Uneven weights may lengthen a table by a factor of maxStretch, but not
	// past maxStretchedSlots.
	maxStretch        = 16
	maxStretchedSlots = 1 << 21
	// weightTolerance is how far from its share a disk may be left for the sake
	// of holding all pairs.
	weightTolerance = 0.02
)

// A draft is a table in the making.
type draft struct {
	*placer
	rows grid
}

func newDraft(disks []Disk, width int, random *rand.Rand) *draft {
	return &draft{placer: newPlacer(disks, width, random), rows: grid{width: width}}
}

// lengths returns the length that the table should have, and the most that it
// may have. They are counted in rounds of one row for each disk, so that equal
// disks can have equal shares.
func (d *draft) lengths() (wanted, limit int) {
	disks := len(d.disks)
	slotsPerDisk := minSlotsPerDisk
	if d.width > 1 {
		// One row for each peer. Beyond maxPairedDisks the table stops growing with
		// the square of the disks.
		slotsPerDisk = max(slotsPerDisk, min(disks, maxPairedDisks*maxPairedDisks/disks))
	}
	fewestRounds := max(divideUp(slotsPerDisk, d.width), divideUp(minRows, disks))
	mostRounds := max(fewestRounds, min(maxStretch*fewestRounds, maxStretchedSlots/(disks*d.width)))

	lightest := 1.0
	for _, disk := range d.disks {
		lightest = min(lightest, disk.share)
	}
	roundsForLightest := math.Round(minSlotsPerDisk / (lightest * float64(disks)))
	rounds := max(fewestRounds, int(min(roundsForLightest, float64(mostRounds))))
	return rounds * disks, mostRounds * disks
}

func divideUp(a, b int) int { return (a + b - 1) / b }

// dealRandomly returns rows that meet the weights, and pair disks by chance.
func (d *draft) dealRandomly() grid {
	wanted, _ := d.lengths()
	d.growTo(wanted)
	return d.rows
}

// dealAllPairs returns rows that hold every allowed pair and meet the weights,
// or false if that takes too many rows. The rows that cover the pairs ignore
// weight, so they come first, and later rows restore the balance.
func (d *draft) dealAllPairs() (grid, bool) {
	wanted, limit := d.lengths()
	if len(d.disks) > maxPairedDisks || !d.coverPairs(limit) {
		return grid{}, false
	}
	d.growTo(wanted)
	for !d.meetsWeights() {
		if d.rows.length() >= limit {
			return grid{}, false
		}
		rounds := d.rows.length() / len(d.disks)
		d.growTo(min(limit, (rounds+1+rounds/16)*len(d.disks)))
	}
	return d.rows, true
}

// coverPairs adds a row for each allowed pair that no earlier row holds. It
// returns false if that would exceed limit rows.
func (d *draft) coverPairs(limit int) bool {
	disks := len(d.disks)
	covered := make([]bool, disks*disks)
	for _, pair := range d.allowedPairs() {
		if covered[int(pair[0])*disks+int(pair[1])] {
			continue
		}
		if d.rows.length() == limit {
			return false
		}
		row := d.addRow(pair[:]...)
		for _, a := range row {
			for _, b := range row {
				covered[int(a)*disks+int(b)] = true
			}
		}
	}
	return true
}

// allowedPairs lists, in random order, the pairs that can share a row.
func (d *draft) allowedPairs() [][2]diskIndex {
	pairs := make([][2]diskIndex, 0, len(d.disks)*(len(d.disks)-1)/2)
	for i, a := range d.disks {
		for _, b := range d.disks[:i] {
			if canShareRow(a, b) {
				pairs = append(pairs, [2]diskIndex{a.disk, b.disk})
			}
		}
	}
	d.random.Shuffle(len(pairs), func(i, j int) { pairs[i], pairs[j] = pairs[j], pairs[i] })
	return pairs
}

func (d *draft) meetsWeights() bool {
	for _, disk := range d.disks {
		rowsEarned := float64(disk.slots) / disk.share
		if math.Abs(rowsEarned/float64(d.rows.length())-1) > weightTolerance {
			return false
		}
	}
	return true
}

func (d *draft) growTo(length int) {
	d.rows.entries = slices.Grow(d.rows.entries, max(0, length-d.rows.length())*d.width)
	for d.rows.length() < length {
		d.addRow()
	}
}

// addRow adds a row that starts with the given disks, and returns it.
func (d *draft) addRow(given ...diskIndex) []diskIndex {
	start := len(d.rows.entries)
	for column := range d.width {
		var disk diskIndex
		if column < len(given) {
			disk = given[column]
		} else {
			disk = d.pick()
		}
		d.hold(disk)
		d.rows.entries = append(d.rows.entries, disk)
	}
	row := d.rows.entries[start:]
	for _, disk := range row {
		d.release(disk)
		d.charge(disk)
	}
	return row
}
