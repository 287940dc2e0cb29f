package writeonce

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/flatstore/flatstore/internal/rows"
	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
)

// A span is whole chunks of one tract or shard, and the buffer that they are read into.
type span struct {
	shape
	tract  int
	shard  uint8
	offset int
	buf    []byte
	// sums, if not nil, gets the writer's checksum of each chunk.
	sums []uint32
}

func (s span) id() wire.TractID { return s.shape.id(s.tract, s.shard) }

// readSpan fills the span's buffer with verified bytes, from wherever they can be had.
func (c *Client) readSpan(ctx context.Context, s span) error {
	read := c.readRow
	if s.coded() {
		read = c.readShard
	}
	row, err := c.rows.Row(ctx, s.id())
	for retry := (rows.Retrier{Patience: c.options.Patience / 2}); ; {
		if err == nil {
			var damaged bool
			if damaged, err = read(ctx, s, row); err == nil {
				if damaged {
					c.suspect(s)
				}
				return nil
			}
		}
		// The tract may have moved: a loss is believed only of a row that is still the same.
		asked, cause := row.Version, err
		if !retry.Again(ctx) {
			return rows.GaveUp(ctx, "read", s.id(), cause)
		}
		if row, err = c.rows.FreshRow(ctx, s.id()); err == nil && row.Version == asked && errors.Is(cause, ErrLost) {
			return cause
		}
	}
}

// readRow asks each slot in turn, and reports whether it met a damaged copy. Its
// error wraps ErrLost if every current slot has answered that it cannot supply the span.
func (c *Client) readRow(ctx context.Context, s span, row tlt.Row) (damaged bool, err error) {
	var errs []error
	answered, corrupt := row.CurrentSlots() > 0, 0
	slots := row.Slots
	if len(slots) > 1 {
		slots = slices.Clone(slots)
		c.rows.Loads.Sort(slots)
	}
	for i, slot := range slots {
		err := c.readSlotWithin(ctx, slot.Disk, s, i+1 < len(slots))
		if err == nil {
			return damaged, nil
		}
		errs = append(errs, err)
		if errors.Is(err, wire.ErrCorrupt) {
			corrupt++
		}
		if slot.State == tlt.Current {
			answered, damaged = answered && isDamage(err), damaged || isDamage(err)
		}
	}
	if corrupt > 1 && len(s.buf) > wire.ChunkBytes {
		return true, c.readChunks(ctx, s, row)
	}
	if answered {
		return true, fmt.Errorf("tract %s: %w: %w", s.id(), ErrLost, errors.Join(errs...))
	}
	return damaged, errors.Join(errs...)
}

// readChunks pieces a span together from replicas that are damaged in different places.
func (c *Client) readChunks(ctx context.Context, s span, row tlt.Row) error {
	for at := 0; at < len(s.buf); at += wire.ChunkBytes {
		if _, err := c.readRow(ctx, s.slice(at, wire.ChunkBytes), row); err != nil {
			return err
		}
	}
	return nil
}

// readSlotWithin gives up on a disk that hangs, if there is another to ask.
func (c *Client) readSlotWithin(ctx context.Context, disk tlt.DiskID, s span, others bool) error {
	if others {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, c.options.Patience/4)
		defer cancel()
	}
	return c.readSlot(ctx, disk, s)
}

func (c *Client) readSlot(ctx context.Context, disk tlt.DiskID, s span) error {
	return c.rows.Call(disk, len(s.buf), func(server wire.Disk) error {
		n, sums, err := server.ReadTract(ctx, s.id(), s.offset, s.buf)
		copy(s.sums, sums)
		if err == nil && n != len(s.buf) {
			err = fmt.Errorf("tract %s ends at byte %d: %w", s.id(), s.offset+n, wire.ErrCorrupt)
		}
		return err
	})
}
