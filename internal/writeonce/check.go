package writeonce

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
)

// A Fault is a copy of a tract, or a shard of a stripe, that was not intact.
type Fault struct {
	// Offset and Length are the range of the blob that it is about.
	Offset, Length int64
	Err            error
	// Unreadable reports that some of that range could be had in no way.
	Unreadable bool
	// Repaired reports that it is intact now.
	Repaired bool
	// Final reports that a repair from other sites has failed because they have lost the same bytes.
	Final bool
}

// Check reads every copy or shard of a blob. With repair, it rewrites those that
// are damaged or missing from those that are not, or if they are too few, from its
// guard. That may be nil.
func (c *Client) Check(ctx context.Context, blob Blob, guard *Guard, repair bool) ([]Fault, error) {
	s, err := c.shapeOf(ctx, blob)
	var faults []Fault
	for tract := 0; err == nil && tract < s.tracts(); tract++ {
		var found []Fault
		found, err = c.checkTract(ctx, s, tract, guard, repair)
		faults = append(faults, found...)
	}
	return faults, err
}

func (c *Client) checkTract(ctx context.Context, s shape, tract int, guard *Guard, repair bool) (faults []Fault, err error) {
	buf, err := c.repairing.Get(ctx, s.length(tract))
	if err != nil {
		return nil, err
	}
	defer c.repairing.Put(buf)
	whole := span{shape: s, tract: tract, buf: buf}
	row, errs, err := c.inspect(ctx, whole)
	if err != nil {
		return nil, err
	}
	start := int64(tract) * s.stride()
	if repair && guard != nil && beyondItsCell(errs, s.code) {
		asked := c.cluster.Layout().Epoch
		failure := c.restoreStripe(ctx, s, tract, *guard)
		if failure == nil {
			return []Fault{{Offset: start, Length: min(s.stride(), s.Size-start), Err: errors.Join(errs...), Repaired: true}}, nil
		}
		now, err := c.cluster.Refresh(ctx)
		final := err == nil && now.Epoch == asked && guard.hopeless(now, failure)
		defer func() {
			for i := range faults {
				faults[i].Err = fmt.Errorf("%w; repair from other sites failed: %w", faults[i].Err, failure)
				faults[i].Final = final
			}
		}()
	}
	for column, err := range errs {
		if err == nil {
			continue
		}
		fault := Fault{Offset: start, Length: min(s.stride(), s.Size-start), Err: err}
		mend := repair && isDamage(err)
		whole.shard = uint8(column)
		good, lacking := c.salvage(ctx, whole, row, errs, mend)
		switch {
		case lacking != nil && !s.coded():
			fault.Unreadable = true
		case lacking != nil && column < s.code.Data:
			// The stripe's other data shards can still be read, each from its own disk.
			shard := int64(len(buf))
			faults = append(faults, Fault{Offset: start + int64(column)*shard, Length: shard, Err: lacking, Unreadable: true})
		case lacking == nil && mend:
			rewritten := c.rows.WriteSlot(ctx, row.Slots[column].Disk, good, wire.WriteOptions{Version: row.Version, Repair: true})
			if fault.Repaired = rewritten == nil; !fault.Repaired {
				fault.Err = fmt.Errorf("%w; repair failed: %w", err, rewritten)
			}
		}
		faults = append(faults, fault)
	}
	return faults, ctx.Err()
}

// beyondItsCell reports whether every disk of a stripe has answered, and too few have their shards.
func beyondItsCell(errs []error, code Code) bool {
	bad := slices.DeleteFunc(slices.Clone(errs), func(err error) bool { return err == nil })
	return len(bad) > code.Parity && !slices.ContainsFunc(bad, func(err error) bool { return !isDamage(err) })
}

// salvage finds out whether a column can be had from the others, of which those
// with no error are intact. If it is wanted, it returns it.
func (c *Client) salvage(ctx context.Context, whole span, row tlt.Row, errs []error, wanted bool) (*wire.Tract, error) {
	intact := 0
	for _, err := range errs {
		if err == nil {
			intact++
		}
	}
	if !wanted && intact >= max(1, whole.code.Data) {
		return nil, nil
	}
	if whole.coded() {
		err := c.decode(ctx, whole, row)
		return newTract(whole.id(), whole.buf, nil), err
	}
	// A copy keeps its writer's checksums.
	whole.sums = make([]uint32, wire.Chunks(len(whole.buf)))
	_, err := c.readReplicas(ctx, whole, slotsFrom(c.scheduler.Rank(row.Slots, len(whole.buf)), 0))
	return newTract(whole.id(), whole.buf, whole.sums), err
}

// inspect reads each column of a row, and returns their errors. They are
// believed only of a row that is still the same afterwards.
func (c *Client) inspect(ctx context.Context, whole span) (row tlt.Row, errs []error, err error) {
	for row, err = c.rows.Row(ctx, whole.id()); err == nil; {
		intact := true
		errs = errs[:0]
		for _, slot := range row.Slots {
			if whole.shard = slot.Column; !slot.Pending {
				errs = append(errs, c.readMedium(ctx, slot.Disk, whole))
				intact = intact && errs[slot.Column] == nil
			}
		}
		if intact {
			break
		}
		inspected := row.Version
		if row, err = c.rows.FreshRow(ctx, whole.id()); row.Version == inspected {
			break
		}
	}
	return row, errs, err
}

// readMedium reads a whole tract from a disk itself, not from a cache.
func (c *Client) readMedium(ctx context.Context, disk tlt.DiskID, whole span) error {
	ctx, cancel := context.WithTimeout(ctx, c.options.Patience)
	defer cancel()
	return c.rows.Call(disk, len(whole.buf), func(server wire.Disk) error {
		tract, err := server.FetchTract(ctx, whole.id(), whole.buf)
		if err == nil && tract.Length != len(whole.buf) {
			err = fmt.Errorf("tract %s ends at byte %d: %w", whole.id(), tract.Length, wire.ErrCorrupt)
		}
		return err
	})
}
