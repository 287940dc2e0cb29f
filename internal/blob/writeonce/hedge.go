package writeonce

import (
	"cmp"
	"context"
	"time"

	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/blob/schedule"
)

// A route is one way to read a span: an order in which to try its sources. read
// reports whether it met a damaged copy.
type route struct {
	schedule.Forecast
	read func(context.Context, span) (damaged bool, err error)
}

type outcome struct {
	buf     []byte
	damaged bool
	err     error
}

// readByRoute reads a span by a route, into the span's buffer. After a failure an
// abandoned read may still write there, so the outcome has a fresh buffer.
func (c *Client) readByRoute(ctx context.Context, r route, s span) outcome {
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

// readHedged makes a hedged read. It starts the first route and, if that is late, the
// second too, with a buffer of its own. The loser is cancelled but not waited
// for. The winner's buffer is returned, and the loser's goes to the hedging
// budget.
func (c *Client) readHedged(ctx context.Context, s span, first, second route) outcome {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	start := func(r route, s span) <-chan outcome {
		done := make(chan outcome, 1)
		go func() { done <- c.readByRoute(ctx, r, s) }()
		return done
	}
	bytes, original := len(s.buf), start(first, s)
	late, stalled := c.scheduler.HedgeDelays(first.Forecast, second.Forecast)
	if result, ok := within(original, late); ok {
		c.scheduler.OnTime(bytes)
		return result
	}
	mayHedge := c.scheduler.Late(bytes)
	if !mayHedge {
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
		return c.firstSuccess(result, hedge, false)
	case result := <-hedge:
		return c.firstSuccess(result, original, true)
	}
}

// firstSuccess returns the first success. If both routes fail, it returns the
// original's error, since the original has tried every source.
func (c *Client) firstSuccess(result outcome, other <-chan outcome, otherIsOriginal bool) outcome {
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

func within(done <-chan outcome, timeout time.Duration) (outcome, bool) {
	timer := time.NewTimer(timeout)
	defer timer.Stop()
	select {
	case result := <-done:
		return result, true
	case <-timer.C:
		return outcome{}, false
	}
}
