package catalog

import (
	"context"
	"time"
)

// A History tells which of the catalog's commits are at least a certain age. It
// goes by what this process has watched, on its monotonic clock, so no wall
// clock can make a commit look older than it is.
type History struct {
	catalog *Catalog
	age     time.Duration
	// samples are oldest first, and at most the first is old enough.
	samples []sample
}

type sample struct {
	mark Mark
	seen time.Time
}

// NewHistory returns a History for one goroutine.
func (c *Catalog) NewHistory(age time.Duration) *History { return &History{catalog: c, age: age} }

// Aged notes the present, and returns the latest mark known to be old enough, or 0.
func (h *History) Aged(ctx context.Context) (Mark, error) {
	mark, err := h.catalog.Mark(ctx)
	if err != nil {
		return 0, err
	}
	h.samples = append(h.samples, sample{mark, time.Now()})
	for len(h.samples) > 1 && time.Since(h.samples[1].seen) >= h.age {
		h.samples = h.samples[1:]
	}
	if time.Since(h.samples[0].seen) < h.age {
		return 0, nil
	}
	return h.samples[0].mark, nil
}
