package tlt

import (
	"math"
	"slices"
)

// Levelling must not oscillate, though each call has another seed.
//
// A disk is starved, or swollen, if it is further from its target than the
// tolerance and one slot. A move is owed if it keeps the spread, relieves such a
// disk, and leaves the receiver less loaded than the giver was. Whether any is
// owed depends on the table alone. Levelling ends only when none is, and its
// first move is possible only if one is. In between it goes on to the targets
// themselves, so that the next small change finds every disk well inside.

const (
	// A disk passes over up to maxPatience rows in search of one with a new peer,
	// and all disks together over about patienceBudget.
	maxPatience    = 256
	patienceBudget = 1 << 19
)

// A rule says which moves a sweep makes.
type rule struct {
	// gives reports whether a disk may give up a slot, and takes whether another may have it.
	gives func(from *node) bool
	takes func(from, to *node) bool
	// patience is how many moves in a row may be passed over for bringing no new pair.
	patience int
}

// A leveller moves slots from disks with too many to disks with too few.
type leveller struct {
	*balancer
	// order lists every cell, shuffled.
	order []int
	// paired has a flag for each pair of disks, or is nil in a cluster too large to hold them all.
	paired []bool
}

func (b *balancer) starved(disk *node) bool { return b.load(disk, +1) < 1-weightTolerance }

func (b *balancer) swollen(disk *node) bool { return b.load(disk, -1) > 1+weightTolerance }

func (b *balancer) uneven() bool {
	return slices.ContainsFunc(b.disks, func(disk *node) bool { return b.starved(disk) || b.swollen(disk) })
}

// level meets the weights, as far as the spread allows.
func (b *balancer) level() {
	if !b.uneven() {
		return
	}
	l := &leveller{balancer: b}
	// A cell that is moving anyway can go elsewhere for nothing.
	l.settle(b.refilled, l.owed())
	if !b.uneven() {
		return
	}
	l.order = b.random.Perm(len(b.rows.cells))
	l.feedStarved()
	l.trimSwollen()
	// This may take a disk past its target, which is needless if only pending slots are in the way.
	if len(b.leaving) == 0 {
		l.settle(l.order, l.owed())
	}
}

func (l *leveller) owed() rule {
	return rule{
		gives: func(from *node) bool { return l.swollen(from) || l.root.due < 1-weightTolerance },
		takes: func(from, to *node) bool { return l.swollen(from) || l.starved(to) },
	}
}

func (l *leveller) hasRoom(_, to *node) bool { return to.due <= 1 }

// feedStarved brings starved disks, such as new ones, up to their targets. It
// takes first from disks that can spare a whole slot.
func (l *leveller) feedStarved() {
	wanted := 0.0
	l.setBias(func(disk *node) float64 {
		if !l.starved(disk) {
			return math.Inf(1)
		}
		wanted += l.target(disk) - float64(disk.slots)
		return 0
	})
	patience := 0
	if wanted > 0 && l.width > 1 && len(l.disks) <= maxPairedDisks {
		patience = int(min(maxPatience, patienceBudget/wanted))
		l.paired = make([]bool, len(l.disks)*len(l.disks))
		for i := range l.touched {
			l.notePairs(i)
		}
	}
	for _, spare := range []float64{1, 0} {
		gives := func(from *node) bool { return l.root.due <= 1 && l.load(from, -spare) >= 1 }
		if patience > 0 {
			l.settle(l.order, rule{gives, l.hasRoom, patience})
		}
		l.settle(l.order, rule{gives, l.hasRoom, 0})
	}
	l.setBias(noBias)
}

// trimSwollen brings swollen disks down to their targets.
func (l *leveller) trimSwollen() {
	swollen := make([]bool, len(l.disks))
	for i, disk := range l.disks {
		swollen[i] = l.swollen(disk)
	}
	gives := func(from *node) bool { return swollen[from.disk] && l.load(from, -1) >= 1 }
	l.settle(l.order, rule{gives: gives, takes: l.hasRoom})
}

// settle sweeps the cells until nothing moves. It ends, because each move lowers
// the sum over the disks of slots × (slots + 1) / target.
func (l *leveller) settle(cells []int, r rule) {
	for moved := true; moved; {
		moved = l.sweep(cells, r)
	}
}

func (l *leveller) sweep(cells []int, r rule) (moved bool) {
	if !slices.ContainsFunc(l.disks, r.gives) {
		return false
	}
	passed := 0
	for _, cell := range cells {
		i, disk := cell/l.width, l.rows.cells[cell]
		if disk < 0 || !r.gives(l.disks[disk]) || l.leaving[i] != nil {
			continue
		}
		from, to := l.disks[disk], l.candidate(cell)
		if to.due >= l.load(from, 0) || !r.takes(from, to) {
			continue
		}
		if passed < r.patience && !l.bringsPair(i, disk, to.disk) {
			passed++
			continue
		}
		l.set(cell, to.disk)
		l.notePairs(i)
		moved, passed = true, 0
	}
	return moved
}

// bringsPair reports whether a disk would meet a new peer by taking another's place in a row.
func (l *leveller) bringsPair(i int, from, to diskIndex) bool {
	return slices.ContainsFunc(l.rows.row(i), func(peer diskIndex) bool {
		return peer != from && !l.paired[int(to)*len(l.disks)+int(peer)]
	})
}

func (l *leveller) notePairs(i int) {
	if l.paired == nil {
		return
	}
	row := l.rows.row(i)
	for _, a := range row {
		for _, b := range row {
			if a >= 0 && b >= 0 {
				l.paired[int(a)*len(l.disks)+int(b)] = true
			}
		}
	}
}
