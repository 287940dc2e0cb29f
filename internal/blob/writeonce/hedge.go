package writeonce

import (
	"cmp"
	"context"
	"time"

	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/blob/schedule"
)

// A route is one order in which to try for a span. It reports whether it met damage.
type route struct {
	schedule.Forecast
	read func(context.Context, span) (damaged bool, err error)
}

type outcome struct {
	buf     []byte
	damaged bool
	err     error
}

// follow takes a route, and lends it the span's buffer. If it fails, a read that was given up
// may yet land there, so the outcome has another.
func (c *Client) follow(ctx context.Context, r route, s span) outcome {
	ctx, cancel := buffer.Lend(ctx, s.buf)
	defer cancel()
	damaged, err := r.read(ctx, s)
	err = cmp.Or(err, ctx.Err())
	if err != nil {
		c.pool.Put(s.buf)
		s.buf = c.pool.Get(len(s.buf))
	}
	return outcome{s.buf, damaged, err}
}

// race takes the first route, and if that is late the second too, into a buffer of
// its own. The loser is cancelled but not waited for. Its buffer goes in exchange for the winner's.
func (c *Client) race(ctx context.Context, s span, first, second route) outcome {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	start := func(r route, s span) <-chan outcome {
		done := make(chan outcome, 1)
		go func() { done <- c.follow(ctx, r, s) }()
		return done
	}
	bytes, original := len(s.buf), start(first, s)
	late, stalled := c.scheduler.Patience(first.Forecast, second.Forecast)
	if result, ok := within(original, late); ok {
		c.scheduler.OnTime(bytes)
		return result
	}
	if !c.scheduler.Late(bytes) {
		if result, ok := within(original, stalled-late); ok {
			return result
		}
	}
	var room bool
	for s.buf, room = c.hedging.TryGet(bytes); !room; s.buf, room = c.hedging.TryGet(bytes) {
		if result, ok := within(original, stalled); ok {
			return result
		}
	}
	hedge := start(second, s)
	select {
	case result := <-original:
		return c.settle(result, hedge, false)
	case result := <-hedge:
		return c.settle(result, original, true)
	}
}

// settle returns a success, or else the failure of the original, which has tried everything.
func (c *Client) settle(result outcome, other <-chan outcome, otherIsOriginal bool) outcome {
	if result.err == nil {
		go func() { c.hedging.Put((<-other).buf) }()
		return result
	}
	later := <-other
	if later.err == nil || otherIsOriginal {
		result, later = later, result
	}
	c.hedging.Put(later.buf)
	return result
}

func within(done <-chan outcome, patience time.Duration) (outcome, bool) {
	timer := time.NewTimer(patience)
	defer timer.Stop()
	select {
	case result := <-done:
		return result, true
	case <-timer.C:
		return outcome{}, false
	}
}
