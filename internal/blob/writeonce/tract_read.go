package writeonce

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/flatstore/flatstore/internal/blob/schedule"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// routesToReplica returns two routes for a hedged read. The first starts at the
// best replica, or splits the read if that is faster. The second starts at the
// next best.
func (c *Client) routesToReplica(s span, row tlt.Row) (first, second route) {
	choices := c.scheduler.Rank(row.Slots, len(s.buf))
	from := func(start int) route {
		return route{choices[start].Forecast, func(ctx context.Context, s span) (bool, error) {
			return c.readReplicas(ctx, s, slotsFrom(choices, start))
		}}
	}
	first, second = from(0), from(1)
	if !s.alone {
		return first, second
	}
	if shares, forecast := c.scheduler.Split(choices, len(s.buf)); shares != nil {
		// If the split read is late, it is not known which part is. Hedge with the
		// best replica, which is the least likely to be at fault.
		return route{forecast, func(ctx context.Context, s span) (bool, error) { return c.readShares(ctx, s, choices, shares) }}, first
	}
	return first, second
}

// slotsFrom returns the slots in order of rank, starting at index start and
// wrapping around.
func slotsFrom(choices []schedule.Choice, start int) []tlt.Slot {
	slots := make([]tlt.Slot, len(choices))
	for i := range slots {
		slots[i] = choices[(start+i)%len(choices)].Slot
	}
	return slots
}

// readShares reads the parts of a span from several replicas at once.
func (c *Client) readShares(ctx context.Context, s span, choices []schedule.Choice, shares []schedule.Share) (bool, error) {
	damaged, errs := make([]bool, len(shares)), make([]error, len(shares))
	var reads sync.WaitGroup
	at := 0
	for i, share := range shares {
		part := s.slice(at, share.Bytes)
		reads.Go(func() { damaged[i], errs[i] = c.readReplicas(ctx, part, slotsFrom(choices, share.Choice)) })
		at += share.Bytes
	}
	reads.Wait()
	return slices.Contains(damaged, true), errors.Join(errs...)
}

// readReplicas asks each slot of a row in turn, and reports whether it met a damaged copy.
// Its error wraps ErrLost if every current slot has answered that it has no good copy of the span.
func (c *Client) readReplicas(ctx context.Context, s span, slots []tlt.Slot) (damaged bool, err error) {
	var errs []error
	answered, badCopies := tlt.Row{Slots: slots}.CurrentSlots() > 0, 0
	for i, slot := range slots {
		if i+1 < len(slots) {
			err = c.readSlotWithin(ctx, slot.Disk, s, c.options.Patience/4)
		} else {
			err = c.readSlot(ctx, slot.Disk, s)
		}
		if err == nil || ctx.Err() != nil {
			return damaged, err
		}
		errs = append(errs, err)
		if isBadCopy(err) {
			badCopies++
		}
		if slot.State == tlt.Current {
			answered, damaged = answered && isDamage(err), damaged || isDamage(err) || isBadCopy(err)
		}
	}
	if badCopies > 1 && len(s.buf) > model.ChunkBytes {
		return true, c.readChunks(ctx, s, slots)
	}
	if answered {
		return true, fmt.Errorf("tract %s: %w: %w", s.id(), ErrLost, errors.Join(errs...))
	}
	return damaged, errors.Join(errs...)
}

// readChunks pieces a span together from replicas that are damaged in different places.
func (c *Client) readChunks(ctx context.Context, s span, slots []tlt.Slot) error {
	for at := 0; at < len(s.buf); at += model.ChunkBytes {
		if _, err := c.readReplicas(ctx, s.slice(at, model.ChunkBytes), slots); err != nil {
			return err
		}
	}
	return nil
}
