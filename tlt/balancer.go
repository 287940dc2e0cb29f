package tlt

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
)

// Values of a grid entry that name no disk of the list.
const (
	vacant diskIndex = -1
	// unlisted is a pending slot on a disk that is not listed. It cannot move.
	unlisted diskIndex = -2
)

// A balancer changes the rows of an existing table. It uses a placer's tree,
// but node.due means something else here: for a disk, the load that it would
// have with one more slot, and for a domain, the lowest of its disks'.
type balancer struct {
	*placer
	rows grid
	// leaving has, for each row with pending slots, the disks that they replace.
	leaving map[int][]diskIndex
	// touched marks the rows that may have changed.
	touched []bool
	// bias is added to a disk's number of slots when computing its due.
	bias []float64
	// refilled lists the grid entries that were vacant.
	refilled []int
}

func newBalancer(disks []Disk, width int, random *rand.Rand) *balancer {
	return &balancer{
		placer:  newPlacer(disks, width, random),
		leaving: make(map[int][]diskIndex),
		bias:    make([]float64, len(disks)),
	}
}

// start takes the rows, which the balancer then changes in place.
func (b *balancer) start(rows grid) {
	b.rows, b.touched = rows, make([]bool, rows.length())
	for _, disk := range rows.entries {
		if disk >= 0 {
			b.disks[disk].slots++
		}
	}
	b.setBias(noBias)
}

// target returns the number of slots that a disk should have.
func (b *balancer) target(disk *node) float64 {
	// The conversion keeps a compiler from fusing this product with a sum.
	return float64(disk.share * float64(len(b.touched)))
}

// load returns a disk's number of slots, plus more, as a fraction of its
// target.
func (b *balancer) load(disk *node, more float64) float64 {
	return (float64(disk.slots) + more) / b.target(disk)
}

func noBias(*node) float64 { return 0 }

func (b *balancer) setBias(bias func(disk *node) float64) {
	for i, disk := range b.disks {
		b.bias[i] = bias(disk)
		disk.due = b.load(disk, b.bias[i]+1)
	}
	b.root.orderByLeastDue()
}

// set gives a grid entry to a disk, or makes it vacant.
func (b *balancer) set(entry int, disk diskIndex) {
	b.count(b.rows.entries[entry], -1)
	b.count(disk, +1)
	b.rows.entries[entry], b.touched[entry/b.width] = disk, true
}

func (b *balancer) count(disk diskIndex, change int) {
	if disk >= 0 {
		n := b.disks[disk]
		n.slots += change
		n.setLeastDue(b.load(n, b.bias[disk]+1))
	}
}

// evictCrowded vacates as few entries as lets every row have the best spread.
// The best rows are the bases of a matroid, so a greedy pass is enough: keep
// each disk that fits with those kept before it.
func (b *balancer) evictCrowded() {
	for i := range b.touched {
		if row := b.rows.row(i); b.leaving[i] == nil && b.misfit(row) != vacant {
			b.evictFrom(i)
		}
	}
}

func (b *balancer) evictFrom(i int) {
	row := b.rows.row(i)
	lightestFirst := slices.DeleteFunc(slices.Clone(row), func(disk diskIndex) bool { return disk < 0 })
	slices.SortStableFunc(lightestFirst, func(x, y diskIndex) int {
		return cmp.Compare(b.load(b.disks[x], 0), b.load(b.disks[y], 0))
	})
	for disk := b.misfit(lightestFirst); disk != vacant; disk = b.misfit(lightestFirst) {
		lightestFirst[slices.Index(lightestFirst, disk)] = vacant
		b.set(i*b.width+slices.Index(row, disk), vacant)
	}
}

// misfit returns the first of the disks that cannot be in a best-spread row
// together with those before it, or vacant if all fit.
func (b *balancer) misfit(disks []diskIndex) diskIndex {
	found := vacant
	for _, disk := range disks {
		if disk >= 0 && !b.disks[disk].force() {
			found = disk
			break
		}
	}
	for _, disk := range disks {
		if disk >= 0 {
			b.disks[disk].clearForced()
		}
	}
	return found
}

// fillVacancies assigns the vacant entries to disks. A repair lasts as long as
// its busiest disk copies. So disks that are near their share are treated as
// exactly on it, and get equal parts of the repair.
func (b *balancer) fillVacancies() {
	for entry, disk := range b.rows.entries {
		if disk == vacant {
			b.refilled = append(b.refilled, entry)
		}
	}
	if len(b.refilled) == 0 {
		return
	}
	b.random.Shuffle(len(b.refilled), func(i, j int) { b.refilled[i], b.refilled[j] = b.refilled[j], b.refilled[i] })
	filled := 1 - float64(len(b.refilled))/float64(len(b.rows.entries))
	b.setBias(func(disk *node) float64 {
		debt := float64(filled*b.target(disk)) - float64(disk.slots)
		if math.Abs(debt)-1 > weightTolerance*b.target(disk) {
			debt = 0
		}
		return debt + float64(b.random.Float64())
	})
	for _, entry := range b.refilled {
		b.touched[entry/b.width] = true
		if disk := b.candidate(entry); disk != nil {
			b.set(entry, disk.disk)
		}
	}
	b.setBias(noBias)
}

// candidate returns the least loaded of the disks that would spread an entry's
// row best. That may be the disk that is there. It returns nil if none is free.
func (b *balancer) candidate(entry int) *node {
	i, column := entry/b.width, entry%b.width
	others := func(do func(diskIndex)) {
		for c, disk := range b.rows.row(i) {
			if c != column && disk >= 0 {
				do(disk)
			}
		}
	}
	others(b.hold)
	best, _ := b.root.lightestDisk()
	if best != nil && slices.Contains(b.leaving[i], best.disk) {
		best = b.lightestExcept(b.leaving[i])
	}
	others(b.release)
	return best
}

// lightestExcept is lightestDisk by a search of every disk, for the rare row
// whose first choice is barred.
func (b *balancer) lightestExcept(barred []diskIndex) (best *node) {
	var bestCost crowding
	for _, disk := range b.disks {
		if disk.held > 0 || slices.Contains(barred, disk.disk) {
			continue
		}
		var cost crowding
		for n := disk.parent; n != nil; n = n.parent {
			cost += n.crowding(n.held)
		}
		if best == nil || cost < bestCost || cost == bestCost && disk.due < best.due {
			best, bestCost = disk, cost
		}
	}
	return best
}
