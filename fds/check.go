package fds

import (
	"context"
	"errors"
	"fmt"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
)

// Health is what Check found of a blob.
type Health struct {
	// Faults says what is wrong with each copy of a tract that is not intact.
	Faults []error
	// Unreadable reports that some of the blob's bytes could be had from no disk.
	Unreadable bool
	// Repaired counts the copies that were rewritten. They are not among the Faults.
	Repaired int
}

// Check reads every copy of a blob. With repair, it rewrites those that are
// damaged or missing from those that are not.
func (c *Client) Check(ctx context.Context, blob Blob, repair bool) (Health, error) {
	var health Health
	for tract := range blob.tracts() {
		if err := c.checkTract(ctx, blob, tract, repair, &health); err != nil {
			return health, err
		}
	}
	return health, nil
}

func (c *Client) checkTract(ctx context.Context, blob Blob, tract int, repair bool, health *Health) error {
	buf, err := c.repairing.Get(ctx, blob.tractLength(tract))
	if err != nil {
		return err
	}
	defer c.repairing.Put(buf)
	whole := span{blob: blob, tract: tract, buf: buf, sums: make([]uint32, wire.Chunks(len(buf)))}
	row, faults, err := c.inspect(ctx, whole)
	if err != nil || len(faults) == 0 {
		return err
	}
	_, err = c.readRow(ctx, whole, row)
	readable := err == nil
	health.Unreadable = health.Unreadable || !readable
	for _, fault := range faults {
		if repair && readable && isDamage(fault.err) {
			err := c.rewrite(ctx, whole, fault.disk, row.Version)
			if err == nil {
				health.Repaired++
				continue
			}
			fault.err = fmt.Errorf("%w; repair failed: %w", fault.err, err)
		}
		health.Faults = append(health.Faults, fault.err)
	}
	return ctx.Err()
}

type fault struct {
	disk tlt.DiskID
	err  error
}

// inspect reads a span from each column of its row. Faults are believed only of
// a row that is still the same afterwards.
func (c *Client) inspect(ctx context.Context, s span) (tlt.Row, []fault, error) {
	row, err := c.row(ctx, s.id())
	for err == nil {
		var faults []fault
		for _, slot := range row.Slots {
			if slot.Pending {
				continue
			}
			if err := c.readMedium(ctx, slot.Disk, s); err != nil {
				faults = append(faults, fault{slot.Disk, err})
			}
		}
		if len(faults) == 0 {
			return row, nil, nil
		}
		inspected := row.Version
		if row, err = c.freshRow(ctx, s.id()); err == nil && row.Version == inspected {
			return row, faults, nil
		}
	}
	return row, nil, err
}

// readMedium reads a whole tract from a disk itself, not from a cache.
func (c *Client) readMedium(ctx context.Context, disk tlt.DiskID, whole span) error {
	ctx, cancel := context.WithTimeout(ctx, c.options.Patience)
	defer cancel()
	return c.call(disk, len(whole.buf), func(server wire.Disk) error {
		tract, err := server.FetchTract(ctx, whole.id(), whole.buf)
		if err == nil && tract.Length != len(whole.buf) {
			err = fmt.Errorf("tract %s ends at byte %d: %w", whole.id(), tract.Length, wire.ErrCorrupt)
		}
		return err
	})
}

func (c *Client) rewrite(ctx context.Context, whole span, disk tlt.DiskID, version tlt.Epoch) error {
	tract := &wire.Tract{
		TractInfo: wire.TractInfo{ID: whole.id(), Kind: wire.WriteOnce, Length: len(whole.buf)},
		Data:      [][]byte{whole.buf},
		Sums:      whole.sums,
	}
	return c.writeSlot(ctx, disk, tract, wire.WriteOptions{Version: version, Repair: true})
}

// maxSuspects bounds the tracts that wait for repair after a read found a bad copy.
const maxSuspects = 1024

type suspect struct {
	blob  Blob
	tract int
}

// suspect queues a tract for repair. If the queue is full, a later read or a
// check will find the damage again.
func (c *Client) suspect(blob Blob, tract int) {
	select {
	case c.suspects <- suspect{blob, tract}:
	default:
	}
}

func (c *Client) repairSuspects(ctx context.Context) {
	for ctx.Err() == nil {
		// One read reports the same tract for each of its spans.
		batch := map[suspect]bool{}
		select {
		case s := <-c.suspects:
			batch[s] = true
		case <-ctx.Done():
		}
		for range len(c.suspects) {
			batch[<-c.suspects] = true
		}
		for s := range batch {
			c.repairSuspect(ctx, s)
		}
	}
}

func (c *Client) repairSuspect(ctx context.Context, s suspect) {
	var health Health
	err := c.checkTract(ctx, s.blob, s.tract, true, &health)
	tract := zap.Stringer("tract", s.blob.tractID(s.tract))
	if err = errors.Join(err, errors.Join(health.Faults...)); err != nil && ctx.Err() == nil {
		c.log.Warn("a tract has a bad copy that could not be repaired", tract, zap.Error(err))
	} else if health.Repaired > 0 {
		c.log.Warn("repaired a damaged copy", tract)
	}
}
