package tlt

import "slices"

// A crowding is the cost of adding a disk to a row: how many slots the row
// already has in that disk's site, rack and host, a byte for each, so that the
// widest level decides a comparison.
//
// Each further slot in a domain costs more than the last, and domains nest. For
// such costs the greedy choice is optimal: adding the least crowded disk again
// and again spreads a row as evenly as its first disks allow.
type crowding uint64

// crowding returns the node's part of the cost of a slot, given how many the
// row already has in it.
func (n *node) crowding(held int) crowding { return crowding(held) << (8 * n.level) }

// boundSpread sets least and most throughout a tree, for rows of a given width.
func boundSpread(root *node, width int) {
	costs := make(map[*node][]crowding)
	root.listCosts(width, costs)
	root.least, root.most = width, width
	root.boundChildren(costs)
}

// listCosts records, for n and each node below it, the rising costs of the
// first, second and later slots that a row might have there.
func (n *node) listCosts(width int, costs map[*node][]crowding) {
	if n.level == DiskLevel {
		costs[n] = []crowding{0}
		return
	}
	var merged []crowding
	for _, child := range n.children {
		child.listCosts(width, costs)
		merged = append(merged, costs[child]...)
	}
	slices.Sort(merged)
	merged = merged[:min(width, len(merged))]
	for held := range merged {
		merged[held] += n.crowding(held)
	}
	costs[n] = merged
}

// boundChildren divides n's slots among its children. A row must take every
// slot that is cheaper than n's last, and may take those that cost the same.
func (n *node) boundChildren(costs map[*node][]crowding) {
	last := costs[n][n.most-1] - n.crowding(n.most-1)
	for _, child := range n.children {
		cheaper, tied := slices.BinarySearch(costs[child], last)
		child.least, child.most = cheaper, cheaper
		if tied {
			child.most++
		}
		n.childrenLeast += child.least
		child.boundChildren(costs)
	}
}

// canShareRow reports whether some row with the best spread has both disks.
func canShareRow(a, b *node) bool {
	// Climb from both, carrying the slots that each forces on its domain
	// beyond those that the domain has in any case. One disk alone always fits.
	extraA, extraB := 1-a.least, 1-b.least
	for a.parent != b.parent {
		a, b = a.parent, b.parent
		extraA, extraB = a.beyondLeast(extraA), b.beyondLeast(extraB)
	}
	extra := extraA + extraB
	for n := a.parent; n != nil; n = n.parent {
		extra = n.beyondLeast(extra)
		if n.least+extra > n.most {
			return false
		}
	}
	return true
}

// beyondLeast returns by how many slots n must exceed its least when its
// children together exceed theirs by extra.
func (n *node) beyondLeast(extra int) int { return max(0, n.childrenLeast+extra-n.least) }

// force counts a disk into a row, and reports whether some row with the best
// spread still has all the disks that have been counted.
func (n *node) force() bool {
	extra := 1 - n.least
	for n = n.parent; n != nil && extra > 0; n = n.parent {
		before := n.beyondLeast(n.forced)
		n.forced += extra
		after := n.beyondLeast(n.forced)
		if n.least+after > n.most {
			return false
		}
		extra = after - before
	}
	return true
}

// clearForced forgets what force has counted in a disk's domains.
func (n *node) clearForced() {
	for n = n.parent; n != nil; n = n.parent {
		n.forced = 0
	}
}
