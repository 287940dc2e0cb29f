package catalog

import (
	"context"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// An AgeTracker tells which of the catalog's commits are at least a certain
// age. It samples the catalog's revision against this process's monotonic
// clock, so a wrong wall clock cannot make a commit look older than it is.
//
// Age stands for the time that others have had to renew a pin or a lease. So it
// does not advance while the catalog is unavailable, or while this process is
// too stalled to know.
type AgeTracker struct {
	age time.Duration
	// look returns the current revision, or an error if the catalog is
	// unavailable.
	look func(context.Context) (Revision, error)

	// watched is the time for which the catalog has been seen to work.
	watched time.Duration
	// looked is when the last look ended, or zero if it failed.
	looked time.Time
	// samples are oldest first, and at most the first is old enough.
	samples []sample
}

type sample struct {
	revision Revision
	// watched is AgeTracker.watched at the time that the revision was seen.
	watched time.Duration
}

// minSamples is the fewest samples in which a commit can reach the age, however
// far apart they are.
const minSamples = 4

// NewAgeTracker returns an AgeTracker for one goroutine. It never writes.
func (c *Catalog) NewAgeTracker(age time.Duration) *AgeTracker {
	return &AgeTracker{age: age, look: c.Revision}
}

// NewGraceTracker is NewAgeTracker for the free queue and the pins. A catalog
// may answer reads and yet take no commits, and then no pin can be set or
// renewed. So while there is a pin or a queued place, each sample requires a
// commit since the last sample, and makes one if there was none.
func (c *Catalog) NewGraceTracker(grace time.Duration) *AgeTracker {
	var last Revision
	return &AgeTracker{age: grace, look: func(ctx context.Context) (Revision, error) {
		revision, err := c.revisionAfterCommit(ctx, last)
		if err == nil {
			last = revision
		}
		return revision, err
	}}
}

// revisionAfterCommit returns the current revision. If there is a pin or a queued
// place, it makes sure that the revision is above last.
func (c *Catalog) revisionAfterCommit(ctx context.Context, last Revision) (Revision, error) {
	first := func(space byte) kv.Range { return kv.Range{Start: []byte{space}, End: []byte{space + 1}, Limit: 1} }
	result, err := c.read(ctx, kv.Query{Ranges: []kv.Range{first(queueSpace), first(pinSpace)}})
	if err != nil {
		return 0, err
	}
	ageing := len(result.Pages[0].Entries)+len(result.Pages[1].Entries) > 0
	if !ageing || Revision(result.Revision) > last {
		return Revision(result.Revision), nil
	}
	// No gateway has the zero id, so this changes nothing.
	if err := c.SetPin(ctx, GatewayID{}, nil); err != nil {
		return 0, err
	}
	return c.Revision(ctx)
}

// Aged takes a sample, and returns the latest revision that is known to be old
// enough, or 0.
func (h *AgeTracker) Aged(ctx context.Context) (Revision, error) {
	began := time.Now()
	revision, err := h.look(ctx)
	if err != nil {
		h.looked = time.Time{}
		return 0, err
	}
	if !h.looked.IsZero() {
		h.watched += min(began.Sub(h.looked), h.age/minSamples)
	}
	h.looked, h.samples = time.Now(), append(h.samples, sample{revision, h.watched})
	for len(h.samples) > 1 && h.isOld(h.samples[1]) {
		h.samples = h.samples[1:]
	}
	if !h.isOld(h.samples[0]) {
		return 0, nil
	}
	return h.samples[0].revision, nil
}

func (h *AgeTracker) isOld(s sample) bool { return h.watched-s.watched >= h.age }
