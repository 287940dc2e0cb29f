package writeonce

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// A DiskID names a disk.
type DiskID = tlt.DiskID

// Sweep deletes orphans from every disk that is not in swept. It lists each
// disk's write-once blobs in batches, with Size unset, and deletes from that
// disk those that orphans returns. It adds the disks that it finishes to swept,
// and returns the bytes freed.
//
// A disk that fails does not keep the others from being swept. Its failure is
// not even an error if all its slots are away: it cannot come back into service
// without raising LastChange.
func (c *Client) Sweep(ctx context.Context, swept map[DiskID]bool, orphans func([]Blob) ([]Blob, error)) (freedBytes int64, err error) {
	layout, err := c.cluster.Refresh(ctx)
	if err != nil {
		return 0, err
	}
	s := &sweep{Client: c, orphans: orphans}
	var failures []error
	for _, disk := range layout.Holders() {
		if swept[disk.ID] {
			continue
		}
		failure, err := s.disk(ctx, disk.ID)
		switch {
		case err != nil:
			return s.freedBytes, err
		case failure == nil:
			swept[disk.ID] = true
		case inService(layout, disk.ID):
			failures = append(failures, failure)
		}
	}
	return s.freedBytes, errors.Join(append(failures, ctx.Err())...)
}

// LastChange returns the epoch at which a row of any table last changed.
func (c *Client) LastChange(ctx context.Context) (last Epoch, err error) {
	layout, err := c.cluster.Refresh(ctx)
	if err != nil {
		return 0, err
	}
	for _, table := range layout.Tables {
		last = max(last, table.Epoch)
	}
	return last, nil
}

// inService reports whether a disk has a slot that is not away.
func inService(layout *model.Layout, disk DiskID) bool {
	return slices.ContainsFunc(layout.Tables, func(table *tlt.Table) bool {
		return slices.ContainsFunc(table.Rows, func(row tlt.Row) bool {
			slot, ok := row.Slot(disk)
			return ok && slot.State != tlt.Away
		})
	})
}

type sweep struct {
	*Client
	orphans    func([]Blob) ([]Blob, error)
	freedBytes int64
}

// disk sweeps one disk. failure concerns only that disk, and err ends the whole
// sweep.
func (s *sweep) disk(ctx context.Context, disk DiskID) (failure, err error) {
	for page, first := (wire.TractPage{}), true; first || page.Next != 0; first = false {
		failure = s.callWithTimeout(ctx, disk, func(ctx context.Context, server wire.Disk) (err error) {
			page, err = server.ListTracts(ctx, page.Next)
			return err
		})
		if failure != nil {
			break
		}
		ids, bytes, err := pickOrphans(page.Tracts, s.orphans)
		if err == nil && len(ids) > 0 {
			// Check that the catalog is this cluster's: against any other, live data
			// looks like orphans.
			_, err = s.layoutForDelete(ctx)
		}
		if err != nil {
			return nil, err
		}
		failure = s.deleteOnDisk(ctx, disk, ids)
		if failure != nil {
			break
		}
		s.freedBytes += bytes
	}
	return failure, nil
}

// sweepable reports whether a tract is a write-once blob's, or the marker of one that had no good copy.
func sweepable(tract model.TractInfo) bool {
	return tract.Kind == model.WriteOnce || (tract.Kind == model.Ruined && !tract.ID.Mutable())
}

func pickOrphans(tracts []model.TractInfo, orphans func([]Blob) ([]Blob, error)) (ids []model.TractID, bytes int64, err error) {
	byBlob := map[Blob][]model.TractInfo{}
	for _, tract := range tracts {
		if sweepable(tract) {
			blob := Blob{GUID: tract.ID.Blob, Table: tract.ID.Table}
			byBlob[blob] = append(byBlob[blob], tract)
		}
	}
	if len(byBlob) == 0 {
		return nil, 0, nil
	}
	picked, err := orphans(slices.Collect(maps.Keys(byBlob)))
	if err != nil {
		return nil, 0, err
	}
	for _, blob := range picked {
		for _, tract := range byBlob[blob] {
			ids, bytes = append(ids, tract.ID), bytes+int64(tract.Length)
		}
	}
	return ids, bytes, nil
}
