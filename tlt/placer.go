package tlt

import "math/rand/v2"

// A placer picks disks for rows, one row at a time. To fill a column, hold the
// row's other disks, pick, and release them. Charge a disk for every slot that
// it gets.
type placer struct {
	root   *node
	disks  []*node
	width  int
	random *rand.Rand
}

// newPlacer needs at least width disks. Its choices depend on their order.
func newPlacer(disks []Disk, width int, random *rand.Rand) *placer {
	root, leaves := newTree(disks)
	boundSpread(root, width)
	root.divideShare(float64(width))
	p := &placer{root: root, disks: leaves, width: width, random: random}
	p.scheduleBelow(root)
	return p
}

// hold counts a disk as part of the row being filled.
func (p *placer) hold(disk diskIndex) {
	for n := p.disks[disk]; n != nil; n = n.parent {
		n.held++
	}
}

// release undoes hold.
func (p *placer) release(disk diskIndex) {
	for n := p.disks[disk]; n != nil; n = n.parent {
		n.held--
	}
}

// pick returns the best disk to join those that are held: of the disks that
// spread the row best, the one whose domains are furthest behind their shares.
// Some disk must not be held.
func (p *placer) pick() diskIndex {
	disk, _ := p.root.bestDisk()
	return disk.disk
}

// charge records that a disk has one more slot in the table.
func (p *placer) charge(disk diskIndex) {
	for n := p.disks[disk]; n != p.root; n = n.parent {
		n.slots++
		p.schedule(n)
	}
}

// schedule makes a node due at a random point between earning its next slot
// and earning the one after. So siblings of equal weight take turns in a fresh
// random order each round, and rounding does not overfill a light disk.
func (p *placer) schedule(n *node) {
	n.due = (float64(n.slots+1) + float64(p.random.Float64())) / n.share
	n.sink()
}

func (p *placer) scheduleBelow(n *node) {
	// From the last to the first, so that each sinks into a finished heap.
	for i := len(n.children) - 1; i >= 0; i-- {
		child := n.children[i]
		p.schedule(child)
		p.scheduleBelow(child)
	}
}

// bestDisk returns the best disk within n and its cost, or nil if all are held.
func (n *node) bestDisk() (*node, crowding) {
	if n.level == DiskLevel {
		if n.held > 0 {
			return nil, 0
		}
		return n, 0
	}
	if child := n.earliestUnheld(0); child != nil {
		disk, _ := child.bestDisk()
		return disk, n.crowding(n.held)
	}
	// Every child already has a slot in the row, so there are few children to
	// search.
	var best, bestChild *node
	var bestCost crowding
	for _, child := range n.children {
		disk, cost := child.bestDisk()
		if disk != nil && (best == nil || cost < bestCost || cost == bestCost && child.due < bestChild.due) {
			best, bestChild, bestCost = disk, child, cost
		}
	}
	return best, bestCost + n.crowding(n.held)
}

// earliestUnheld returns the child that is due first of those that the row is
// not in, searching the heap from a position down. It returns nil for none.
func (n *node) earliestUnheld(position int) *node {
	if position >= len(n.children) {
		return nil
	}
	if child := n.children[position]; child.held == 0 {
		return child
	}
	left, right := n.earliestUnheld(2*position+1), n.earliestUnheld(2*position+2)
	if left == nil || right != nil && right.due < left.due {
		return right
	}
	return left
}
