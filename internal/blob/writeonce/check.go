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
	// Unreadable reports that some of that range could be had in no way.
	Unreadable bool
	// Uncertain reports that it is not known to be lost for all that: disks that were
	// silent, or whose devices failed a read, may have it.
	Uncertain bool
	// Repaired reports that it is intact now.
	Repaired bool
	// Final reports that a repair from other sites has failed because they have lost the same bytes.
	Final bool
}

// checkTract inspects a tract or stripe, and judges and repairs what is wrong with it.
func (k *Checker) checkTract(ctx context.Context, s shape, tract int, guard *SiteRedundancy) ([]Fault, error) {
	found, err := k.inspectTract(ctx, s, tract)
	if err != nil || found.bad() == 0 {
		return nil, err
	}
	d := damage{inspection: found, client: k.client, whole: span{shape: s, tract: tract}, repair: k.options.Repair}
	if d.repair && guard != nil && d.beyondItsCell() {
		return d.restore(ctx, *guard)
	}
	return d.judge(ctx)
}

// A damage is a tract or stripe that has bad columns.
type damage struct {
	inspection
	client *Client
	// whole has no buffer.
	whole  span
	repair bool
}

// fault returns one that is about all the blob's bytes in the tract or stripe.
func (d damage) fault(err error) Fault {
	start := int64(d.whole.tract) * d.whole.stride()
	return Fault{Offset: start, Length: min(d.whole.stride(), d.whole.Size-start), Err: err}
}

// spare returns how many columns can be done without.
func (d damage) spare() int { return len(d.errs) - max(1, d.whole.code.Data) }

// beyondItsCell reports whether every disk of a stripe has answered, and too few have their shards.
func (d damage) beyondItsCell() bool { return d.bad() > d.spare() && d.count(isRewritable) == d.bad() }

// restore writes a stripe again from other sites, or if that fails, does what its own cell can.
func (d damage) restore(ctx context.Context, guard SiteRedundancy) ([]Fault, error) {
	asked := d.client.cluster.Layout().Epoch
	failure := d.client.restoreStripe(ctx, d.whole.shape, d.whole.tract, guard)
	if failure == nil {
		fault := d.fault(errors.Join(d.errs...))
		fault.Repaired = true
		return []Fault{fault}, nil
	}
	now, err := d.client.cluster.Refresh(ctx)
	final := err == nil && now.Epoch == asked && guard.hopeless(now, failure) && d.count(isGone) > d.spare()
	faults, err := d.judge(ctx)
	for i := range faults {
		faults[i].Err = fmt.Errorf("%w; repair from other sites failed: %w", faults[i].Err, failure)
		faults[i].Final = final
	}
	return faults, err
}

func (d damage) judge(ctx context.Context) (faults []Fault, err error) {
	uncertain := d.count(isGone) <= d.spare()
	for column, err := range d.errs {
		if err == nil {
			continue
		}
		fault, mend := d.fault(err), d.repair && isRewritable(err)
		lacking, failure := d.salvage(ctx, column, mend)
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
			fault.Repaired = mend && lacking == nil
		}
		faults = append(faults, fault)
	}
	return faults, ctx.Err()
}

// salvage finds out whether a column can be had from the others, and with mend,
// rewrites it. Lacking says why it cannot be had, and failure why it was not rewritten.
func (d damage) salvage(ctx context.Context, column int, mend bool) (lacking, failure error) {
	if !mend && d.bad() <= d.spare() {
		return nil, nil
	}
	// A copy that is bad in one place may be good in the rest, and a pending slot may have one.
	pending := len(d.row.Slots) - len(d.errs)
	if d.bad()-d.count(isBadCopy)-pending > d.spare() {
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
	if lacking != nil || !mend {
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
