package tlt

import (
	"cmp"
	"slices"
)

// Build picks the domain that is furthest below its share. A balancer must find
// the disk that is furthest below, even inside a domain that is above its
// share. So in a balancer's tree, a domain's due is the lowest of its disks'.

// orderByLeastDue sets the due of every domain from those of the disks.
func (n *node) orderByLeastDue() {
	if n.level == DiskLevel {
		return
	}
	for _, child := range n.children {
		child.orderByLeastDue()
	}
	// A sorted list is a heap.
	slices.SortStableFunc(n.children, func(a, b *node) int { return cmp.Compare(a.due, b.due) })
	for position, child := range n.children {
		child.position = position
	}
	n.due = n.children[0].due
}

// setLeastDue changes a disk's due, and its domains' to match.
func (n *node) setLeastDue(due float64) {
	for n.due = due; n.parent != nil; n = n.parent {
		n.rise()
		n.sink()
		n.parent.due = n.parent.children[0].due
	}
}

// rise restores the order of the parent's heap after n.due has fallen.
func (n *node) rise() {
	heap := n.parent.children
	for n.position > 0 && n.due < heap[(n.position-1)/2].due {
		other := heap[(n.position-1)/2]
		heap[n.position], heap[other.position] = other, n
		other.position, n.position = n.position, other.position
	}
}

// lightestDisk returns the disk within n that is due first of those that spread
// the held row best, and its cost, or nil if all are held.
func (n *node) lightestDisk() (*node, crowding) {
	if best := n.earliestUnheld(0); best != nil {
		for best.level != DiskLevel {
			best = best.children[0]
		}
		return best, n.crowding(n.held)
	}
	var best *node
	var bestCost crowding
	for _, child := range n.children {
		disk, cost := child.lightestDisk()
		if disk != nil && (best == nil || cost < bestCost || cost == bestCost && disk.due < best.due) {
			best, bestCost = disk, cost
		}
	}
	return best, bestCost + n.crowding(n.held)
}
