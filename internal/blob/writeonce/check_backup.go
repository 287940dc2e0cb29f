package writeonce

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// A BackupTract is a tract of the catalog's backup. Only the disks know its
// length, and it may be freed at any time, since no pin protects it.
type BackupTract struct {
	ID       model.TractID
	MaxBytes int
	// Kept reports whether the backup still has it.
	Kept func(context.Context) (bool, error)
}

// CheckBackupTract returns a backup tract's faults, whose Offset and Length are
// zero. A tract that has been freed from the backup has no faults.
func (k *Checker) CheckBackupTract(ctx context.Context, tract BackupTract) ([]Fault, error) {
	found, err := k.inspect(ctx, tract.ID, func(slot tlt.Slot) error { return k.readBackupCopy(ctx, slot.Disk, tract) })
	if err != nil || found.bad() == 0 {
		return nil, err
	}
	kept, err := tract.Kept(ctx)
	if err != nil || !kept {
		return nil, err
	}
	good := slices.Index(found.errs, nil)
	var faults []Fault
	var rewritten []DiskID
	for column, err := range found.errs {
		if err == nil {
			continue
		}
		fault := Fault{Err: err, Unreadable: good < 0, Uncertain: good < 0 && found.count(isGone) < len(found.errs)}
		if k.options.Repair && good >= 0 && isRewritable(err) {
			rewritten = append(rewritten, found.row.Slots[column].Disk)
			failure := k.client.copyBackupTract(ctx, tract, found, good, column)
			fault.Repaired = failure == nil
			if failure != nil {
				fault.Err = fmt.Errorf("%w; repair failed: %w", err, failure)
			}
		}
		faults = append(faults, fault)
	}
	if len(rewritten) == 0 {
		return faults, nil
	}
	kept, err = tract.Kept(ctx)
	if err != nil || kept {
		return faults, err
	}
	// The tract was freed during the repair, which may have brought it back. The
	// sweeper never deletes backup tracts, so delete the new copies here.
	return nil, k.client.deleteCopies(ctx, tract.ID, rewritten)
}

// readBackupCopy reads one copy. It tries a small buffer first, which is enough
// for most tracts of the log. A buffer that is too short gives ErrCorrupt.
func (k *Checker) readBackupCopy(ctx context.Context, disk DiskID, tract BackupTract) error {
	if k.options.Quick {
		return k.findCopy(ctx, disk, tract.ID)
	}
	anyLength := func(*model.Tract) error { return nil }
	err := k.fetchCopy(ctx, disk, tract.ID, model.ChunkBytes, anyLength)
	if errors.Is(err, base.ErrCorrupt) {
		err = k.fetchCopy(ctx, disk, tract.ID, tract.MaxBytes, anyLength)
	}
	return err
}

func (c *Client) copyBackupTract(ctx context.Context, tract BackupTract, found inspection, from, to int) error {
	buf, err := c.repairing.Get(ctx, tract.MaxBytes)
	if err != nil {
		return err
	}
	defer c.repairing.Put(buf)
	var good *model.Tract
	err = c.callWithTimeout(ctx, found.row.Slots[from].Disk, func(ctx context.Context, server wire.Disk) (err error) {
		good, err = server.FetchTract(ctx, tract.ID, buf)
		return err
	})
	if err != nil {
		return err
	}
	return c.rewrite(ctx, found, to, good)
}

func (c *Client) deleteCopies(ctx context.Context, id model.TractID, disks []DiskID) error {
	_, err := c.layoutForDelete(ctx)
	for i := 0; i < len(disks) && err == nil; i++ {
		err = c.deleteOnDisk(ctx, disks[i], []model.TractID{id})
	}
	return err
}
