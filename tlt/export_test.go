package tlt

// PairRule returns the builder's test of whether two disks may share a row.
func PairRule(disks []Disk, width int) func(a, b int) bool {
	root, leaves := newTree(disks)
	boundSpread(root, width)
	return func(a, b int) bool { return canShareRow(leaves[a], leaves[b]) }
}
