package writeonce

import (
	"context"
	"errors"
	"fmt"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
)

// A Fault is a copy of a tract, or a shard of a stripe, that was not intact.
type Fault struct {
	// Offset and Length are the range of the blob that it is about.
	Offset, Length int64
	Err            error
	// Unreadable means that part of that range could not be read from any copy,
	// nor decoded.
	Unreadable bool
	// Uncertain means that the unreadable bytes may not be lost: they may be on a
	// disk that did not answer, or whose device failed a read.
	Uncertain bool
	// Repaired reports that it is intact now.
	Repaired bool
	// Final reports that a repair from other sites has failed because they have lost the same bytes.
	Final bool
}

// checkTract inspects a tract or stripe, and returns its faults. It repairs
// them if the options say so.
func (k *Checker) checkTract(ctx context.Context, s shape, tract int, redundancy *SiteRedundancy) ([]Fault, error) {
	found, err := k.inspectTract(ctx, s, tract)
	if err != nil || found.bad() == 0 {
		return nil, err
	}
	d := damage{inspection: found, client: k.client, whole: span{shape: s, tract: tract}, repair: k.options.Repair}
	if d.repair && redundancy != nil && d.needsOtherSites() {
		return d.restore(ctx, *redundancy)
	}
	return d.assess(ctx)
}

// A damage is a tract or stripe that has bad columns.
type damage struct {
	inspection
	client *Client
	// whole spans the whole tract or stripe. Its buffer is not set.
	whole  span
	repair bool
}

// fault returns a Fault that covers all the blob's bytes in the tract or
// stripe.
func (d damage) fault(err error) Fault {
	start := int64(d.whole.tract) * d.whole.stride()
	return Fault{Offset: start, Length: min(d.whole.stride(), d.whole.Size-start), Err: err}
}

// tolerance returns how many columns can be lost without losing data.
func (d damage) tolerance() int { return len(d.errs) - max(1, d.whole.code.Data) }

// needsOtherSites reports whether a stripe cannot be rebuilt within its cell:
// every disk has answered, and too few shards are good.
func (d damage) needsOtherSites() bool {
	return d.bad() > d.tolerance() && d.count(isRewritable) == d.bad()
}

// restore rewrites a stripe from other sites. If that fails, it repairs what it
// can within the cell.
func (d damage) restore(ctx context.Context, redundancy SiteRedundancy) ([]Fault, error) {
	asked := d.client.cluster.Layout().Epoch
	failure := d.client.restoreStripe(ctx, d.whole.shape, d.whole.tract, redundancy)
	if failure == nil {
		fault := d.fault(errors.Join(d.errs...))
		fault.Repaired = true
		return []Fault{fault}, nil
	}
	now, err := d.client.cluster.Refresh(ctx)
	final := err == nil && now.Epoch == asked && redundancy.failsForGood(now, failure) && d.count(isGone) > d.tolerance()
	faults, err := d.assess(ctx)
	for i := range faults {
		faults[i].Err = fmt.Errorf("%w; repair from other sites failed: %w", faults[i].Err, failure)
		faults[i].Final = final
	}
	return faults, err
}

func (d damage) assess(ctx context.Context) (faults []Fault, err error) {
	uncertain := d.count(isGone) <= d.tolerance()
	for column, err := range d.errs {
		if err == nil {
			continue
		}
		fault, repair := d.fault(err), d.repair && isRewritable(err)
		lacking, failure := d.recoverColumn(ctx, column, repair)
		switch {
		case lacking != nil && !d.whole.coded():
			fault.Unreadable, fault.Uncertain = true, uncertain
		case lacking != nil && column < d.whole.code.Data:
			// The stripe's other data shards can still be read, each from its own disk.
			shard := int64(d.whole.length(d.whole.tract))
			faults = append(faults, Fault{
				Offset: fault.Offset + int64(column)*shard, Length: shard, Err: lacking, Unreadable: true, Uncertain: uncertain || !isGone(err),
			})
		case failure != nil:
			fault.Err = fmt.Errorf("%w; repair failed: %w", err, failure)
		default:
			fault.Repaired = repair && lacking == nil
		}
		faults = append(faults, fault)
	}
	return faults, ctx.Err()
}

// recoverColumn finds out whether a column can be recovered from the others and, if
// repair is set, rewrites it. lacking says why it cannot be recovered, and
// failure why it was not rewritten.
func (d damage) recoverColumn(ctx context.Context, column int, repair bool) (lacking, failure error) {
	if !repair && d.bad() <= d.tolerance() {
		return nil, nil
	}
	// A copy that is bad in one place may be good in the rest, and a pending slot may have one.
	pending := len(d.row.Slots) - len(d.errs)
	if d.bad()-d.count(isBadCopy)-pending > d.tolerance() {
		return errTooFewShards, nil
	}
	c, whole := d.client, d.whole
	buf, err := c.repairing.Get(ctx, whole.length(whole.tract))
	if err != nil {
		return err, nil
	}
	defer c.repairing.Put(buf)
	whole.shard, whole.buf = uint8(column), buf
	if whole.coded() {
		lacking = c.decode(ctx, whole, d.row)
	} else {
		// A copy keeps its writer's checksums.
		whole.sums = make([]uint32, model.Chunks(len(buf)))
		lacking = c.readAnyReplica(ctx, whole, d.inspection)
	}
	if lacking != nil || !repair {
		return lacking, nil
	}
	return nil, c.rewrite(ctx, d.inspection, column, newTract(whole.id(), buf, whole.sums))
}

func (c *Client) readAnyReplica(ctx context.Context, whole span, found inspection) error {
	ctx, cancel := context.WithTimeout(ctx, 2*c.options.Patience)
	defer cancel()
	_, err := c.readReplicas(ctx, whole, slotsFrom(c.scheduler.Rank(found.row.Slots, len(whole.buf)), 0))
	return err
}

// rewrite puts a good copy in the place of a column's bad one.
func (c *Client) rewrite(ctx context.Context, found inspection, column int, good *model.Tract) error {
	ctx, cancel := context.WithTimeout(ctx, c.options.Patience)
	defer cancel()
	return c.rows.WriteSlot(ctx, found.row.Slots[column].Disk, good, wire.WriteOptions{Version: found.row.Version, Repair: true})
}
