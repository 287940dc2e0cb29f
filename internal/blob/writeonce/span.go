package writeonce

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/blob/rows"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// A span is whole chunks of one tract or shard, and the buffer that they are read into.
type span struct {
	shape
	redundancy *SiteRedundancy
	tract      int
	shard      uint8
	offset     int
	buf        []byte
	// sums, if not nil, gets the writer's checksum of each chunk.
	sums []uint32
	// alone means that the reader has no other span to read, so splitting this
	// one among replicas may be faster.
	alone bool
}

func (s span) id() model.TractID { return s.shape.id(s.tract, s.shard) }

// slice returns up to length bytes of the span, from a whole number of chunks in.
func (s span) slice(at, length int) span {
	end := min(at+length, len(s.buf))
	s.offset, s.buf = s.offset+at, s.buf[at:end]
	if s.sums != nil {
		s.sums = s.sums[at/model.ChunkBytes:]
	}
	return s
}

// readSpan reads a span from any source, verified, with retries. It takes over
// s.buf, which must be a whole buffer from the pool. It returns that buffer or
// a replacement, even with an error: a slow disk may still be writing to the
// original.
func (c *Client) readSpan(ctx context.Context, s span) ([]byte, error) {
	row, err := c.rows.Row(ctx, s.id())
	for retry := (rows.Retrier{Patience: c.options.Patience / 2}); ; {
		asked := c.versionOf(s, row)
		if err == nil {
			if s.buf, err = c.readOnce(ctx, s, row); err == nil {
				return s.buf, nil
			}
		}
		// The tract may only have moved, so ErrLost is returned only if the row is
		// unchanged.
		cause := err
		if !retry.Again(ctx) {
			return s.buf, rows.GaveUp(ctx, "read", s.id(), cause)
		}
		row, err = c.rows.FreshRow(ctx, s.id())
		if err == nil && c.versionOf(s, row) == asked && errors.Is(cause, ErrLost) {
			return s.buf, cause
		}
	}
}

// versionOf returns an epoch that changes whenever a row changes that the span
// could be read from.
func (c *Client) versionOf(s span, row tlt.Row) tlt.Epoch {
	if layout := c.cluster.Layout(); s.redundancy != nil && layout != nil {
		return layout.Epoch
	}
	return row.Version
}

// readOnce is one attempt of readSpan.
func (c *Client) readOnce(ctx context.Context, s span, row tlt.Row) ([]byte, error) {
	var result outcome
	switch {
	case s.coded():
		first, second := c.routesToShard(s, row)
		result = c.readHedged(ctx, s, first, second)
	case len(row.Slots) > 1:
		first, second := c.routesToReplica(s, row)
		result = c.readHedged(ctx, s, first, second)
	default:
		only := route{read: func(ctx context.Context, s span) (bool, error) { return c.readReplicas(ctx, s, row.Slots) }}
		result = c.readByRoute(ctx, only, s)
	}
	if result.damaged && result.err == nil {
		c.suspect(s)
	}
	return result.buf, result.err
}

// readSlotWithin is readSlot with a timeout.
func (c *Client) readSlotWithin(ctx context.Context, disk tlt.DiskID, s span, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return c.readSlot(ctx, disk, s)
}

// readSlot reads a span from one disk, and reports the timing to the scheduler.
func (c *Client) readSlot(ctx context.Context, disk tlt.DiskID, s span) error {
	var reading wire.Reading
	flight := c.scheduler.Begin(disk, len(s.buf))
	server, err := c.cluster.Disk(disk)
	if err == nil {
		reading, err = server.ReadTract(ctx, s.id(), s.offset, s.buf)
	}
	if err == nil && reading.Bytes != len(s.buf) {
		err = fmt.Errorf("tract %s ends at byte %d: %w", s.id(), s.offset+reading.Bytes, base.ErrCorrupt)
	}
	switch {
	case err == nil:
		flight.Succeed(reading.Load)
		copy(s.sums, reading.Sums)
		return nil
	case isDamage(err):
		flight.Miss()
	case ctx.Err() != nil:
		flight.Abandon()
	default:
		flight.Fail()
	}
	return fmt.Errorf("disk %s: %w", disk, err)
}
