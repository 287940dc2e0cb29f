package writeonce

import (
	"context"
	"fmt"
	"time"

	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
)

// row returns a tract's row from the cached layout. The metaserver is asked
// only when there is none yet, or a tractserver has given cause.
func (c *Client) row(ctx context.Context, id wire.TractID) (tlt.Row, error) {
	if row, err := rowIn(c.cluster.Layout(), id); err == nil {
		return row, nil
	}
	return c.freshRow(ctx, id)
}

func (c *Client) freshRow(ctx context.Context, id wire.TractID) (tlt.Row, error) {
	layout, err := c.cluster.Refresh(ctx)
	if err != nil {
		return tlt.Row{}, err
	}
	return rowIn(layout, id)
}

func rowIn(layout *wire.Layout, id wire.TractID) (tlt.Row, error) {
	if layout != nil {
		if row, ok := layout.Row(id); ok {
			return row, nil
		}
	}
	return tlt.Row{}, fmt.Errorf("the cluster has no table %d yet: %w", id.Table, ErrUnavailable)
}

// A retrier paces the attempts at one tract.
type retrier struct {
	patience time.Duration
	deadline time.Time
	pause    time.Duration
}

// again waits, not at all the first time, and reports whether to try again.
func (r *retrier) again(ctx context.Context) bool {
	if r.deadline.IsZero() {
		r.deadline, r.pause = time.Now().Add(r.patience), 2*time.Millisecond
		return ctx.Err() == nil
	}
	select {
	case <-time.After(r.pause):
		r.pause = min(2*r.pause, 200*time.Millisecond)
		return time.Now().Before(r.deadline)
	case <-ctx.Done():
		return false
	}
}

// gaveUp returns the error of a transfer whose last attempt failed with cause.
func gaveUp(ctx context.Context, verb string, id wire.TractID, cause error) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return fmt.Errorf("%s tract %s: %w: %w", verb, id, ErrUnavailable, cause)
}
