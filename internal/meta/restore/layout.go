package restore

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// A foundDisk is a disk that the restore has read, with its rows of each table.
type foundDisk struct {
	shares  map[tlt.TableID]*tlt.Share
	damaged bool
}

// rebuildLayout brings the backup's layout up to date from the rows on the
// disks. Its epoch is the highest that any disk has seen. doubts describes the
// rows of the hot table and the cells that may have lost data.
func rebuildLayout(saved *model.Layout, found []*wire.DiskInventory) (_ *model.Layout, missing []model.Member, doubts []string, err error) {
	layout := *saved
	layout.Disks, layout.Tables = slices.Clone(saved.Disks), nil
	disksByID, err := readShares(&layout, found)
	if err != nil {
		return nil, nil, nil, err
	}
	drafts := map[tlt.TableID]*draft{}
	for _, table := range saved.Tables {
		drafts[table.ID] = &draft{Table: tlt.Table{ID: table.ID, Data: table.Data, Rows: slices.Clone(table.Rows)}}
	}
	for _, w := range disksByID {
		for id, share := range w.shares {
			layout.Epoch = max(layout.Epoch, share.Epoch)
			if saved.Dropped(id) {
				continue
			}
			if drafts[id] == nil {
				drafts[id] = &draft{Table: tlt.Table{ID: id, Data: share.Data, Rows: make([]tlt.Row, 1)}}
			}
			drafts[id].take(share)
		}
	}
	if drafts[tlt.Hot] == nil {
		return nil, nil, nil, errors.New("none of the disks has ever held data")
	}
	for _, d := range drafts {
		addDisksFromRows(&layout, d.Rows)
	}
	for _, id := range slices.Sorted(maps.Keys(drafts)) {
		d := drafts[id]
		doubtful := d.finish(&layout, disksByID)
		if doubtful > 0 && (id == tlt.Hot || d.Data > 0) {
			doubts = append(doubts, fmt.Sprintf("%d of the %d rows of %s have too few of their disks here, so data may be lost or out of date",
				doubtful, len(d.Rows), d.describe()))
		}
		layout.Tables = append(layout.Tables, &d.Table)
		if id != tlt.Hot {
			layout.LastTable = max(layout.LastTable, id)
		}
	}
	layout.Replicas = max(layout.Replicas, drafts[tlt.Hot].Width)
	for _, member := range layout.Disks {
		if member.Phase.MayHoldData() && disksByID[member.ID] == nil {
			missing = append(missing, member)
		}
	}
	return &layout, missing, doubts, nil
}

// readShares decodes the disks' rows, and adds to the layout the disks that it lacks.
// It ignores disks that were declared lost.
func readShares(layout *model.Layout, found []*wire.DiskInventory) (map[tlt.DiskID]*foundDisk, error) {
	disksByID := map[tlt.DiskID]*foundDisk{}
	for _, inventory := range found {
		member, joined := layout.Member(inventory.Disk)
		if member.Phase == model.Lost {
			continue
		}
		if !joined {
			layout.Disks = append(layout.Disks, model.Member{Disk: tlt.Disk{ID: inventory.Disk, Weight: uint64(max(inventory.CapacityBytes, 1))}, Path: inventory.Path})
		}
		w := &foundDisk{shares: map[tlt.TableID]*tlt.Share{}, damaged: inventory.Damaged}
		for _, record := range inventory.Shares {
			share := new(tlt.Share)
			if err := share.UnmarshalBinary(record); err != nil {
				return nil, fmt.Errorf("the rows on %s: %w", inventory.Path, err)
			}
			w.shares[share.Table] = share
		}
		disksByID[inventory.Disk] = w
	}
	return disksByID, nil
}

// addDisksFromRows adds to the layout the disks that appear only in rows: they joined
// after the backup, and were not found.
func addDisksFromRows(layout *model.Layout, rows []tlt.Row) {
	joined := map[tlt.DiskID]bool{}
	for _, member := range layout.Disks {
		joined[member.ID] = true
	}
	for _, row := range rows {
		for _, slot := range row.Slots {
			if !joined[slot.Disk] {
				joined[slot.Disk] = true
				layout.Disks = append(layout.Disks, model.Member{Disk: tlt.Disk{ID: slot.Disk, Weight: layout.Disks[0].Weight}})
			}
		}
	}
}

// stampIncarnation stamps every part of a layout with the first epoch of an incarnation,
// so that every client and disk treats it as new, and every fill starts again.
func stampIncarnation(layout *model.Layout, incarnation model.Incarnation) {
	layout.Epoch = tlt.Epoch(incarnation.First())
	for i := range layout.Disks {
		layout.Disks[i].Version = layout.Epoch
	}
	for _, table := range layout.Tables {
		table.Epoch = layout.Epoch
		for i, row := range table.Rows {
			table.Rows[i].Version = layout.Epoch
			for j := range row.Slots {
				row.Slots[j].Since = layout.Epoch
			}
		}
	}
}
