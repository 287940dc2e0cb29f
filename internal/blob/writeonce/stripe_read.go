package writeonce

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/flatstore/flatstore/internal/blob/schedule"
	"github.com/flatstore/flatstore/tlt"
)

// There are three ways to a span of a shard.
const (
	// direct reads it from the one disk that holds it.
	direct = iota
	// decoded computes it from the same range of other shards of its stripe.
	decoded
	// guarded has it from other sites.
	guarded
	ways
)

// A way that reads more than it delivers loads the cluster for everyone. So it
// goes first only if it would be this many times faster.
const decodePremium, xorPremium = 4, 16

// lastResort is the price of a way that most likely fails.
const lastResort = time.Hour

type way struct {
	kind int
	schedule.Forecast
	price time.Duration
}

// routesToShard orders the ways by price. The second route leaves out the first of them.
func (c *Client) routesToShard(s span, row tlt.Row) (first, second route) {
	own := c.scheduler.Rank(row.Slots[s.shard:][:1], len(s.buf))[0]
	_, decoding := c.otherShards(s, row)
	// A disk that is slow counts double. Going round one that is only busy would make the others so.
	order := []way{{direct, own.Forecast, max(own.Time, 2*own.Alone)}, {decoded, decoding, decodePremium * decoding.Time}}
	if own.State == tlt.Away {
		order[direct].price = lastResort
	}
	if s.guard != nil {
		elsewhere := c.forecastGuard(s)
		order = append(order, way{guarded, elsewhere, max(elsewhere.Time, 2*elsewhere.Alone)})
		if c.cluster.Layout().Depleted[s.Table] != 0 {
			order[guarded].price = 0
		} else if s.guard.paired() {
			order[guarded].price *= xorPremium
		}
	}
	slices.SortStableFunc(order, func(a, b way) int { return cmp.Compare(a.price, b.price) })
	along := func(order []way) route {
		return route{order[0].Forecast, func(ctx context.Context, s span) (bool, error) { return c.readShard(ctx, s, row, order) }}
	}
	return along(order), along(order[1:])
}

var errNotTried = errors.New("not tried")

// readShard tries each way in turn, and reports whether the span's own shard is damaged.
func (c *Client) readShard(ctx context.Context, s span, row tlt.Row, order []way) (damaged bool, err error) {
	own, errs := row.Slots[s.shard], [ways]error{errNotTried, errNotTried, errNotTried}
	for _, way := range order {
		switch way.kind {
		case direct:
			err = c.readSlotWithin(ctx, own.Disk, s, c.options.Patience/4)
			damaged = own.State == tlt.Current && (isDamage(err) || isBadCopy(err))
		case decoded:
			err = c.decode(ctx, s, row)
		case guarded:
			err = c.readGuard(ctx, *s.guard, s.position(), s.buf)
		}
		errs[way.kind] = err
		if err == nil || ctx.Err() != nil {
			return damaged, err
		}
	}
	err = fmt.Errorf("%w; %w", errs[direct], errs[decoded])
	lost := errors.Is(err, errTooFewShards) && (isDamage(errs[direct]) || own.State != tlt.Current) && row.CurrentSlots() >= s.code.Data
	if s.guard != nil {
		// A loss in another site is not the span's, so it must not be wrapped.
		err, lost = fmt.Errorf("%w; from other sites: %s", err, errs[guarded].Error()), lost && errors.Is(errs[guarded], ErrLost)
	}
	if lost {
		return damaged, fmt.Errorf("shard %s: %w: %w", s.id(), ErrLost, err)
	}
	return damaged, fmt.Errorf("shard %s: %w", s.id(), err)
}

// position returns the offset of a span of a data shard in its blob.
func (s span) position() int64 {
	return int64(s.tract)*s.stride() + int64(int(s.shard)*s.length(s.tract)+s.offset)
}
