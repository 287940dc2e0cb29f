package node

import (
	"fmt"

	"github.com/flatstore/flatstore/internal/cluster/wire"
)

// Concerns returns what needs attention in this process. It never blocks.
func (n *Node) Concerns() []wire.Concern {
	concerns := n.memoryConcerns()
	for _, err := range n.absentDisks.Range {
		concerns = append(concerns, wire.Concern{Text: fmt.Sprintf("it cannot open %v", err)})
	}
	if jobs := n.jobConcerns.Load(); jobs != nil {
		for _, text := range (*jobs)() {
			concerns = append(concerns, wire.Concern{Text: text, Degraded: true})
		}
	}
	return append(concerns, n.catalogStore.Concerns()...)
}
