package tlt

// A diskIndex is a position in the list of disks that a tree was made from.
type diskIndex int32

// A node is a failure domain in the tree cluster, site, rack, host, disk.
type node struct {
	level  Level
	parent *node
	// children is a min-heap by due, and position is the node's place in its
	// parent's.
	children []*node
	position int

	// Only disks have these.
	disk   diskIndex
	weight float64

	// A row has the best spread exactly when it has from least to most slots
	// in every node. childrenLeast is the sum of the children's least.
	least, most   int
	childrenLeast int
	// forced is by how much the row being checked makes the children exceed that sum.
	forced int
	// share is the number of slots that the node should have in an average row.
	share float64

	// held counts the node's slots in the row being filled, and slots counts
	// those in finished rows.
	held, slots int
	// due is the table length at which the node should get its next slot. The
	// node with the lowest is furthest below its share.
	due float64
}

// clusterLevel is the level of a tree's root.
const clusterLevel = SiteLevel + 1

// newTree returns the root of the disks' domains, and a leaf for each disk.
func newTree(disks []Disk) (root *node, leaves []*node) {
	type scopedName struct {
		parent *node
		name   string
	}
	root = &node{level: clusterLevel}
	domains := make(map[scopedName]*node)
	leaves = make([]*node, len(disks))
	for i, disk := range disks {
		parent := root
		for _, name := range [...]string{disk.Domain.Site, disk.Domain.Rack, disk.Domain.Host} {
			key := scopedName{parent, name}
			if domains[key] == nil {
				domains[key] = parent.addChild()
			}
			parent = domains[key]
		}
		leaves[i] = parent.addChild()
		leaves[i].disk, leaves[i].weight = diskIndex(i), float64(disk.Weight)
	}
	return root, leaves
}

func (n *node) addChild() *node {
	child := &node{level: n.level - 1, parent: n, position: len(n.children)}
	n.children = append(n.children, child)
	return child
}

// sink restores the order of the parent's heap after n.due has grown.
func (n *node) sink() {
	heap := n.parent.children
	for {
		next := 2*n.position + 1
		if next+1 < len(heap) && heap[next+1].due < heap[next].due {
			next++
		}
		if next >= len(heap) || n.due <= heap[next].due {
			return
		}
		other := heap[next]
		heap[n.position], heap[next] = other, n
		other.position, n.position = n.position, next
	}
}
