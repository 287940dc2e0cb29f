package tlt

import "math"

// Weights reach 2^64 and are summed, so shares are floating-point. They are
// still the same on every machine: no product here or in the placer feeds a sum
// directly, which is the one case in which a compiler may round differently.

// divideShare gives n a share of every row, and divides it among n's children
// as nearly by weight as their bounds allow.
//
// Think of water poured into vessels as wide as the weights, each with a floor
// and a lid: all stand at one height, save those that a bound holds elsewhere.
func (n *node) divideShare(share float64) {
	n.share = share
	if n.level == DiskLevel {
		return
	}
	height := n.heightFor(share)
	for _, child := range n.children {
		child.divideShare(child.shareAt(height))
	}
}

// heightFor returns the lowest height at which n's children hold share.
func (n *node) heightFor(share float64) float64 {
	// Positive floats sort as their bits do, and at 1 every disk is in every row.
	low, high := uint64(0), math.Float64bits(1)
	for low < high {
		middle := low + (high-low)/2
		if n.childrenShareAt(math.Float64frombits(middle)) < share {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return math.Float64frombits(low)
}

func (n *node) shareAt(height float64) float64 {
	share := height * n.weight
	if n.level != DiskLevel {
		share = n.childrenShareAt(height)
	}
	return min(max(share, float64(n.least)), float64(n.most))
}

func (n *node) childrenShareAt(height float64) float64 {
	sum := 0.0
	for _, child := range n.children {
		sum += child.shareAt(height)
	}
	return sum
}
