package writeonce

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
)

// Sweep lists the write-once blobs on every disk, a batch at a time and with no
// Size, and deletes from that disk those that orphans picks. It returns the
// bytes freed. A disk that fails does not keep the others from being swept.
func (c *Client) Sweep(ctx context.Context, orphans func([]Blob) ([]Blob, error)) (freedBytes int64, err error) {
	layout, err := c.cluster.Refresh(ctx)
	if err != nil {
		return 0, err
	}
	var errs []error
	for _, disk := range layout.Holders() {
		freed, err := c.sweepDisk(ctx, disk.ID, orphans)
		freedBytes, errs = freedBytes+freed, append(errs, err)
	}
	return freedBytes, errors.Join(errs...)
}

func (c *Client) sweepDisk(ctx context.Context, disk tlt.DiskID, orphans func([]Blob) ([]Blob, error)) (freed int64, err error) {
	for page, first := (wire.TractPage{}), true; first || page.Next != 0; first = false {
		err := c.rows.Call(disk, 0, func(server wire.Disk) (err error) {
			page, err = server.ListTracts(ctx, page.Next)
			return err
		})
		if err != nil {
			return freed, err
		}
		ids, bytes, err := pickOrphans(page.Tracts, orphans)
		if err == nil && len(ids) > 0 {
			_, err = c.leaveToDelete(ctx)
		}
		if err == nil {
			err = c.deleteOnDisk(ctx, disk, ids)
		}
		if err != nil {
			return freed, err
		}
		freed += bytes
	}
	return freed, nil
}

func pickOrphans(tracts []wire.TractInfo, orphans func([]Blob) ([]Blob, error)) (ids []wire.TractID, bytes int64, err error) {
	byBlob := map[Blob][]wire.TractInfo{}
	for _, tract := range tracts {
		if tract.Kind == wire.WriteOnce {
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
