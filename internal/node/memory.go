package node

import (
	"context"
	"fmt"

	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/node/limits"
)

// Limits returns the node's plan.
func (n *Node) Limits() limits.Plan { return n.config.Limits }

// governMemory holds the process to the node's plan, if that has a limit.
func (n *Node) governMemory() {
	if n.config.Limits.HeapBytes == 0 {
		return
	}
	n.governor = limits.NewGovernor(n.config.Limits.HeapBytes)
	n.Go(func(ctx context.Context) error {
		n.governor.Run(ctx, func() { n.log.Warn(n.overLimitMessage()) })
		return nil
	})
}

func (n *Node) overLimitMessage() string {
	return fmt.Sprintf("this server has outgrown its memory limit of %d MiB by %d MiB, as happens when the disks' indexes grow with the data, "+
		"and may be killed for it: raise --memory, or the container's limit", n.config.Limits.MemoryBytes>>20, n.governor.ExcessBytes()>>20+1)
}

// memoryConcerns says so if the process needs more memory than it is to use.
func (n *Node) memoryConcerns() []wire.Concern {
	if n.governor == nil || n.governor.ExcessBytes() == 0 {
		return nil
	}
	return []wire.Concern{{Text: n.overLimitMessage()}}
}
