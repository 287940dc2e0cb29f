package catalog

import (
	"context"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// A AgeTracker tells which of the catalog's commits are at least a certain age. It
// goes by what this process has watched, on its monotonic clock, so no wall
// clock can make a commit look older than it is.
//
// Age is the time that others have had to renew a claim. So it stands still while
// the catalog is out, and while this process is too stalled to know whether it is.
type AgeTracker struct {
	age time.Duration
	// look returns the present, or an error if the catalog is out.
	look func(context.Context) (Revision, error)

	// watched is the time for which the catalog has been seen to work.
	watched time.Duration
	// looked is when the last look ended, or zero if it failed.
	looked time.Time
	// samples are oldest first, and at most the first is old enough.
	samples []sample
}

type sample struct {
	mark Revision
	// watched is the history's when the mark was seen.
	watched time.Duration
}

// minLooks is how many looks it takes, however far apart, for a commit to come of age.
const minLooks = 4

// NewAgeTracker returns a History for one goroutine. It never writes.
func (c *Catalog) NewAgeTracker(age time.Duration) *AgeTracker {
	return &AgeTracker{age: age, look: c.Revision}
}

// NewGraceTracker is NewHistory for the queue and the pins. A catalog that answers reads
// may yet take no commits, and then no pin can be set or renewed. So while there is a pin
// or a place in the queue, each look wants a commit since the last, and makes one if need be.
func (c *Catalog) NewGraceTracker(grace time.Duration) *AgeTracker {
	var last Revision
	return &AgeTracker{age: grace, look: func(ctx context.Context) (Revision, error) {
		mark, err := c.markAfterCommit(ctx, last)
		if err == nil {
			last = mark
		}
		return mark, err
	}}
}

// markAfterCommit returns the present. If anything is ageing, that is after last.
func (c *Catalog) markAfterCommit(ctx context.Context, last Revision) (Revision, error) {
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

// Aged notes the present, and returns the latest mark known to be old enough, or 0.
func (h *AgeTracker) Aged(ctx context.Context) (Revision, error) {
	began := time.Now()
	mark, err := h.look(ctx)
	if err != nil {
		h.looked = time.Time{}
		return 0, err
	}
	if !h.looked.IsZero() {
		h.watched += min(began.Sub(h.looked), h.age/minLooks)
	}
	h.looked, h.samples = time.Now(), append(h.samples, sample{mark, h.watched})
	for len(h.samples) > 1 && h.isOld(h.samples[1]) {
		h.samples = h.samples[1:]
	}
	if !h.isOld(h.samples[0]) {
		return 0, nil
	}
	return h.samples[0].mark, nil
}

func (h *AgeTracker) isOld(s sample) bool { return h.watched-s.watched >= h.age }
