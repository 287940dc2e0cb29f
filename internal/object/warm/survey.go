package warm

import (
	"context"
	"slices"
	"time"

	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// surveys let the background job skip its scans of all the volumes when little has changed.
type surveys struct{ compacting, pairing survey }

// A survey records the last scan that left nothing to do.
type survey struct {
	usage catalog.Usage
	cells []writeonce.Cell
	sites int
	// deferred says that there will be more to do even if nothing changes.
	deferred bool
	// nextAt is the earliest time of the next scan. It keeps scanning to a hundredth of the time.
	nextAt time.Time
}

// unlessSurveyed calls look, unless nothing that it depends on has changed since
// the last call. look returns how long it spent scanning.
func (p *pass) unlessSurveyed(ctx context.Context, last *survey, look func(catalog.Usage) (time.Duration, error)) error {
	all, err := p.catalog.Usage(ctx)
	if err != nil {
		return err
	}
	usage := catalog.Usage{WarmBytes: all.WarmBytes, DeadBytes: all.DeadBytes, MirroredBytes: all.MirroredBytes}
	if last.sites == p.sites && slices.Equal(last.cells, p.cells) && ((!last.deferred && usage == last.usage) || time.Now().Before(last.nextAt)) {
		return nil
	}
	p.deferred = false
	took, err := look(usage)
	if err == nil && p.lastFault == nil {
		*last = survey{usage: usage, cells: p.cells, sites: p.sites, deferred: p.deferred, nextAt: time.Now().Add(min(100*took, time.Minute))}
	}
	return err
}
