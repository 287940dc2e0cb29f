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

// The three ways to read a span of a shard.
const (
	// direct reads it from the one disk that holds it.
	direct = iota
	// decoded computes it from the same range of other shards of its stripe.
	decoded
	// fromOtherSites computes it from the blob's redundancy in other sites.
	fromOtherSites
	ways
)

// Decoding and XOR read more than they deliver, which loads the cluster. So
// they are tried first only if they would be this many times faster.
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
	// The unloaded time counts double, so that a slow disk is avoided sooner than
	// a busy one. Decoding around a busy disk would only make the others busy.
	order := []way{{direct, own.Forecast, max(own.Time, 2*own.Alone)}, {decoded, decoding, decodePremium * decoding.Time}}
	if own.State == tlt.Away {
		order[direct].price = lastResort
	}
	if s.redundancy != nil {
		elsewhere := c.forecastOtherSites(s)
		order = append(order, way{fromOtherSites, elsewhere, max(elsewhere.Time, 2*elsewhere.Alone)})
		if c.cluster.Layout().Depleted[s.Table] != 0 {
			order[fromOtherSites].price = 0
		} else if s.redundancy.paired() {
			order[fromOtherSites].price *= xorPremium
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
		case fromOtherSites:
			err = c.readOtherSites(ctx, *s.redundancy, s.position(), s.buf)
		}
		errs[way.kind] = err
		if err == nil || ctx.Err() != nil {
			return damaged, err
		}
	}
	err = fmt.Errorf("%w; %w", errs[direct], errs[decoded])
	lost := errors.Is(err, errTooFewShards) && (isDamage(errs[direct]) || own.State != tlt.Current) && row.CurrentSlots() >= s.code.Data
	if s.redundancy != nil {
		// ErrLost from another site does not mean that this span is lost, so that
		// error is not wrapped.
		err, lost = fmt.Errorf("%w; from other sites: %s", err, errs[fromOtherSites].Error()), lost && errors.Is(errs[fromOtherSites], ErrLost)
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
