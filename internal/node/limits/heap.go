package limits

import (
	"context"
	"runtime/debug"
	"runtime/metrics"
	"sync/atomic"
	"time"
)

const (
	sampleInterval = time.Second / 4
	// minGarbageBytes, or a tenth of what is live if that is more, is the least room in which the collector keeps up.
	minGarbageBytes = 12 * mebibyte
	// outgrownAfter is longer than a burst of requests holds its memory.
	outgrownAfter = 2 * time.Minute
)

// A Governor holds the Go runtime to its part of a plan, for as long as that can work.
//
// The disks' indexes grow with the data, and no budget bounds them. Against a limit that
// they have filled, the collector would run without pause and free nothing. So the limit
// gives way, and the operator is told.
type Governor struct {
	heapBytes  int64
	limitBytes int64
	overSince  time.Time
	excess     atomic.Int64
}

// NewGovernor returns the governor of a heap of so many bytes.
func NewGovernor(heapBytes int64) *Governor { return &Governor{heapBytes: heapBytes} }

// ExcessBytes returns by how much the heap has lastingly outgrown the plan, or 0.
func (g *Governor) ExcessBytes() int64 { return g.excess.Load() }

// Run sets the runtime's limit until ctx ends. It calls outgrown each time that ExcessBytes becomes positive.
func (g *Governor) Run(ctx context.Context, outgrown func()) {
	samples := []metrics.Sample{
		{Name: "/gc/heap/live:bytes"}, {Name: "/memory/classes/heap/unused:bytes"}, {Name: "/memory/classes/heap/stacks:bytes"},
		{Name: "/memory/classes/metadata/other:bytes"}, {Name: "/memory/classes/other:bytes"},
	}
	ticker := time.NewTicker(sampleInterval)
	defer ticker.Stop()
	for {
		metrics.Read(samples)
		var heldBytes int64
		for _, sample := range samples {
			heldBytes += int64(sample.Value.Uint64())
		}
		limitBefore, excessBefore := g.limitBytes, g.ExcessBytes()
		g.observe(heldBytes, time.Now())
		if g.limitBytes != limitBefore {
			debug.SetMemoryLimit(g.limitBytes)
		}
		if excessBefore == 0 && g.ExcessBytes() > 0 {
			outgrown()
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

// observe takes the memory that a collection cannot free.
func (g *Governor) observe(heldBytes int64, now time.Time) {
	// Each change stops the world, so they are made in steps.
	const stepBytes = 4 * mebibyte
	neededBytes := (heldBytes + max(heldBytes/10, minGarbageBytes) + stepBytes - 1) / stepBytes * stepBytes
	g.limitBytes = max(g.heapBytes, neededBytes)
	switch {
	case neededBytes <= g.heapBytes:
		g.overSince = time.Time{}
		g.excess.Store(0)
	case g.overSince.IsZero():
		g.overSince = now
	case now.Sub(g.overSince) >= outgrownAfter:
		g.excess.Store(neededBytes - g.heapBytes)
	}
}
