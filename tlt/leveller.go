package tlt

import (
	"math"
	"slices"
)

// Levelling moves slots until each disk is near its share. It must not
// oscillate, even though each call has a different seed.
//
// A disk is underloaded, or overloaded, if it is further from its target than
// the tolerance plus one slot. A move is required if it keeps the spread, helps
// such a disk, and leaves the receiver less loaded than the giver was. Whether
// any move is required depends only on the table. Levelling starts only if one
// is, and ends only when none is. In between it goes all the way to the
// targets, so that the next small change finds every disk well within the
// tolerance.

const (
	// A disk skips up to maxSkips rows in search of one with a new peer, and all
	// disks together skip about skipBudget.
	maxSkips   = 256
	skipBudget = 1 << 19
)

// A rule says which moves a sweep makes.
type rule struct {
	// gives reports whether a disk may give up a slot, and takes whether another may have it.
	gives func(from *node) bool
	takes func(from, to *node) bool
	// skips is how many consecutive moves may be skipped for making no new pair
	// of disks.
	skips int
}

// A leveller moves slots from disks with too many to disks with too few.
type leveller struct {
	*balancer
	// order lists every grid entry, shuffled.
	order []int
	// paired has a flag for each pair of disks, or is nil in a cluster too large to hold them all.
	paired []bool
}

func (b *balancer) underloaded(disk *node) bool { return b.load(disk, +1) < 1-weightTolerance }

func (b *balancer) overloaded(disk *node) bool { return b.load(disk, -1) > 1+weightTolerance }

func (b *balancer) uneven() bool {
	return slices.ContainsFunc(b.disks, func(disk *node) bool { return b.underloaded(disk) || b.overloaded(disk) })
}

// level meets the weights, as far as the spread allows.
func (b *balancer) level() {
	if !b.uneven() {
		return
	}
	l := &leveller{balancer: b}
	// An entry that is moving anyway can go to another disk at no cost.
	l.settle(b.refilled, l.requiredMoves())
	if !b.uneven() {
		return
	}
	l.order = b.random.Perm(len(b.rows.entries))
	l.fillUnderloaded()
	l.trimOverloaded()
	// This may take a disk past its target, which is needless if only pending slots are in the way.
	if len(b.leaving) == 0 {
		l.settle(l.order, l.requiredMoves())
	}
}

func (l *leveller) requiredMoves() rule {
	return rule{
		gives: func(from *node) bool { return l.overloaded(from) || l.root.due < 1-weightTolerance },
		takes: func(from, to *node) bool { return l.overloaded(from) || l.underloaded(to) },
	}
}

func (l *leveller) hasRoom(_, to *node) bool { return to.due <= 1 }

// fillUnderloaded brings underloaded disks, such as new ones, up to their targets.
// It takes first from disks that can spare a whole slot.
func (l *leveller) fillUnderloaded() {
	wanted := 0.0
	l.setBias(func(disk *node) float64 {
		if !l.underloaded(disk) {
			return math.Inf(1)
		}
		wanted += l.target(disk) - float64(disk.slots)
		return 0
	})
	skips := 0
	if wanted > 0 && l.width > 1 && len(l.disks) <= maxPairedDisks {
		skips = int(min(maxSkips, skipBudget/wanted))
		l.paired = make([]bool, len(l.disks)*len(l.disks))
		for i := range l.touched {
			l.notePairs(i)
		}
	}
	for _, spare := range []float64{1, 0} {
		gives := func(from *node) bool { return l.root.due <= 1 && l.load(from, -spare) >= 1 }
		if skips > 0 {
			l.settle(l.order, rule{gives, l.hasRoom, skips})
		}
		l.settle(l.order, rule{gives, l.hasRoom, 0})
	}
	l.setBias(noBias)
}

// trimOverloaded brings overloaded disks down to their targets.
func (l *leveller) trimOverloaded() {
	overloaded := make([]bool, len(l.disks))
	for i, disk := range l.disks {
		overloaded[i] = l.overloaded(disk)
	}
	gives := func(from *node) bool { return overloaded[from.disk] && l.load(from, -1) >= 1 }
	l.settle(l.order, rule{gives: gives, takes: l.hasRoom})
}

// settle sweeps the entries until nothing moves. It terminates, because each
// move lowers the sum over the disks of slots × (slots + 1) / target.
func (l *leveller) settle(entries []int, r rule) {
	for moved := true; moved; {
		moved = l.sweep(entries, r)
	}
}

func (l *leveller) sweep(entries []int, r rule) (moved bool) {
	if !slices.ContainsFunc(l.disks, r.gives) {
		return false
	}
	passed := 0
	for _, entry := range entries {
		i, disk := entry/l.width, l.rows.entries[entry]
		if disk < 0 || !r.gives(l.disks[disk]) || l.leaving[i] != nil {
			continue
		}
		from, to := l.disks[disk], l.candidate(entry)
		if to.due >= l.load(from, 0) || !r.takes(from, to) {
			continue
		}
		if passed < r.skips && !l.bringsPair(i, disk, to.disk) {
			passed++
			continue
		}
		l.set(entry, to.disk)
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
