package writeonce

import (
	"context"

	"go.uber.org/zap"
)

// maxSuspects bounds the tracts that wait for repair after a read found a bad copy.
const maxSuspects = 1024

type suspect struct {
	shape
	tract int
	// redundancy is zero if the blob has none in other sites.
	redundancy SiteRedundancy
}

// suspect queues a tract for repair. If the queue is full, a later read or the
// scrub will find the damage again.
func (c *Client) suspect(s span) {
	found := suspect{shape: s.shape, tract: s.tract}
	if s.redundancy != nil {
		found.redundancy = *s.redundancy
	}
	select {
	case c.suspects <- found:
	default:
	}
}

func (c *Client) repairSuspects(ctx context.Context) {
	for ctx.Err() == nil {
		// One read reports the same tract for each of its spans.
		batch := map[suspect]bool{}
		select {
		case s := <-c.suspects:
			batch[s] = true
		case <-ctx.Done():
		}
		for range len(c.suspects) {
			batch[<-c.suspects] = true
		}
		for s := range batch {
			c.repairSuspect(ctx, s)
		}
	}
}

func (c *Client) repairSuspect(ctx context.Context, s suspect) {
	var redundancy *SiteRedundancy
	if s.redundancy != (SiteRedundancy{}) {
		redundancy = &s.redundancy
	}
	faults, err := c.checkTract(ctx, s.shape, s.tract, redundancy, true)
	if err != nil {
		faults = append(faults, Fault{Err: err})
	}
	for _, fault := range faults {
		if fault.Repaired {
			c.log.Warn("repaired a damaged copy", zap.Error(fault.Err))
		} else if ctx.Err() == nil {
			c.log.Warn("a bad copy could not be repaired", zap.Error(fault.Err))
		}
	}
}
