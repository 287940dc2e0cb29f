package rows

import (
	"context"
	"fmt"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/clock"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// Retry calls attempt with a tract's row, and fetches the row again after each
// failure. It stops when an attempt succeeds or says that its error is final,
// or at the client's timeout.
func (c *Client) Retry(ctx context.Context, verb string, id model.TractID, attempt func(tlt.Row) (final bool, err error)) error {
	row, err := c.Row(ctx, id)
	for retry := (Retrier{Patience: c.timeout}); ; {
		if err == nil {
			var final bool
			final, err = attempt(row)
			if final || err == nil {
				return err
			}
		}
		if !retry.Again(ctx) {
			return GaveUp(ctx, verb, id, err)
		}
		row, err = c.FreshRow(ctx, id)
	}
}

// A Retrier spaces the attempts at one tract with exponential backoff.
type Retrier struct {
	Patience time.Duration
	deadline time.Time
	pause    time.Duration
}

// Again waits, and reports whether there is time for another attempt. Its first
// call does not wait.
func (r *Retrier) Again(ctx context.Context) bool {
	if r.deadline.IsZero() {
		r.deadline, r.pause = time.Now().Add(r.Patience), 2*time.Millisecond
		return ctx.Err() == nil
	}
	if clock.Sleep(ctx, r.pause) != nil {
		return false
	}
	r.pause = min(2*r.pause, 200*time.Millisecond)
	return time.Now().Before(r.deadline)
}

// GaveUp returns the error of a transfer whose last attempt failed with cause.
func GaveUp(ctx context.Context, verb string, id model.TractID, cause error) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return fmt.Errorf("%s tract %s: %w: %w", verb, id, base.ErrUnavailable, cause)
}
