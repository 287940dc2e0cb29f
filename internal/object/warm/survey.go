package warm

import (
	"context"
	"slices"
	"time"

	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// surveys spare the background a look at all the volumes when little has changed.
type surveys struct{ compacting, pairing survey }

// A survey is the last look that left nothing to do for now.
type survey struct {
	usage catalog.Usage
	cells []writeonce.Cell
	sites int
	// deferred says that there will be more to do even if nothing changes.
	deferred bool
	// nextAt keeps the looks to a hundredth of the time.
	nextAt time.Time
}

// unlessSurveyed calls look, unless nothing that it depends on has changed since the
// last time. That returns how long it took to find its work.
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
