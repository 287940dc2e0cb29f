package writeonce

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// maxCachedBytes is the longest tract that a disk's ReadTract may take from the system's cache.
const maxCachedBytes = 1 << 20

// An inspection is what the columns of a row have of one tract or stripe.
type inspection struct {
	row tlt.Row
	// errs has nil for each column that is intact.
	errs []error
}

func (found inspection) count(matches func(error) bool) (n int) {
	for _, err := range found.errs {
		if matches(err) {
			n++
		}
	}
	return n
}

func (found inspection) bad() int { return found.count(func(err error) bool { return err != nil }) }

// isRewritable reports whether a disk has answered that its copy is absent,
// corrupt or unreadable.
func isRewritable(err error) bool { return isDamage(err) || isBadCopy(err) }

// errDeclaredLost replaces the error of a disk that did not answer and was declared
// lost.
var errDeclaredLost = errors.New("it was declared lost")

// isGone reports whether a copy is known to be no good. A disk that is silent, or whose
// device fails a read, may yet have the bytes.
func isGone(err error) bool { return isDamage(err) || errors.Is(err, errDeclaredLost) }

func (k *Checker) inspectTract(ctx context.Context, s shape, tract int) (inspection, error) {
	return k.inspect(ctx, s.id(tract, 0), func(slot tlt.Slot) error {
		if k.intact.has(s, tract, slot.Column) {
			return nil
		}
		err := k.readCopy(ctx, slot.Disk, s.id(tract, slot.Column), s.length(tract))
		if err == nil {
			k.intact.add(s, tract, slot.Column)
		}
		return err
	})
}

// inspect calls look for the columns of a tract's row. If any fails and the row
// has changed meanwhile, it starts again: the tract may only have moved.
func (k *Checker) inspect(ctx context.Context, id model.TractID, look func(tlt.Slot) error) (inspection, error) {
	row, err := k.client.rows.Row(ctx, id)
	for err == nil {
		found := inspection{row: row}
		for _, slot := range row.Slots {
			if !slot.Pending {
				found.errs = append(found.errs, nil)
			}
		}
		k.lookAtColumns(found, true, look)
		if found.bad() == 0 {
			return found, nil
		}
		k.lookAtColumns(found, false, look)
		row, err = k.client.rows.FreshRow(ctx, id)
		if err == nil && row.Version == found.row.Version {
			k.noteDeclaredLost(found)
			return found, ctx.Err()
		}
	}
	return inspection{}, err
}

// lookAtColumns calls look in parallel for the columns that the check covers
// or, if covered is false, for the others.
func (k *Checker) lookAtColumns(found inspection, covered bool, look func(tlt.Slot) error) {
	var looks sync.WaitGroup
	for column, slot := range found.row.Slots[:len(found.errs)] {
		if k.covers(slot) == covered {
			looks.Go(func() { found.errs[column] = look(slot) })
		}
	}
	looks.Wait()
}

func (k *Checker) noteDeclaredLost(found inspection) {
	layout := k.client.cluster.Layout()
	for column, err := range found.errs {
		if err == nil || isGone(err) {
			continue
		}
		member, _ := layout.Member(found.row.Slots[column].Disk)
		if member.Phase == model.Lost {
			found.errs[column] = fmt.Errorf("disk %s: %w", member.ID, errDeclaredLost)
		}
	}
}

// readCopy reads a whole tract from a disk itself, not from a cache.
func (k *Checker) readCopy(ctx context.Context, disk DiskID, id model.TractID, length int) error {
	if k.options.Quick {
		return k.findCopy(ctx, disk, id)
	}
	if length > maxCachedBytes {
		return k.ReadSlices(ctx, disk, length, func(ctx context.Context, server wire.Disk, offset int, buf []byte) error {
			reading, err := server.ReadTract(ctx, id, offset, buf)
			if err == nil && reading.Bytes != len(buf) {
				err = endsEarly(id, offset+reading.Bytes)
			}
			return err
		})
	}
	return k.fetchCopy(ctx, disk, id, length, func(tract *model.Tract) error {
		if tract.Length != length {
			return endsEarly(id, tract.Length)
		}
		return nil
	})
}

// fetchCopy reads a whole tract into a buffer of room bytes, and passes it to
// accept.
func (k *Checker) fetchCopy(ctx context.Context, disk DiskID, id model.TractID, room int, accept func(*model.Tract) error) error {
	return k.lanes.read(ctx, disk, room, room, func(ctx context.Context, server wire.Disk, _ int, buf []byte) error {
		tract, err := server.FetchTract(ctx, id, buf)
		if err == nil {
			err = accept(tract)
		}
		if err == nil {
			k.lanes.readBytes.Add(int64(tract.Length))
		}
		return err
	})
}

// findCopy asks a disk whether it has a tract. That needs only its index. The marker of a lost one reads as corrupt.
func (k *Checker) findCopy(ctx context.Context, disk DiskID, id model.TractID) error {
	return k.lanes.read(ctx, disk, 0, 0, func(ctx context.Context, server wire.Disk, _ int, _ []byte) error {
		_, err := server.ReadTract(ctx, id, 0, nil)
		return err
	})
}

func endsEarly(id model.TractID, length int) error {
	return fmt.Errorf("tract %s ends at byte %d: %w", id, length, base.ErrCorrupt)
}
