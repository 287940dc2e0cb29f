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

// A witness is a member that was found, and what it keeps of each table.
type witness struct {
	shares  map[tlt.TableID]*tlt.Share
	damaged bool
}

// rebuildLayout brings a saved layout up to date from the disks. Its epoch is the highest that any had seen.
// The doubts are about the tables that the catalog uses.
func rebuildLayout(saved *model.Layout, found []*wire.DiskInventory) (_ *model.Layout, missing []model.Member, doubts []string, err error) {
	layout := *saved
	layout.Disks, layout.Tables = slices.Clone(saved.Disks), nil
	witnesses, err := hear(&layout, found)
	if err != nil {
		return nil, nil, nil, err
	}
	drafts := map[tlt.TableID]*draft{}
	for _, table := range saved.Tables {
		drafts[table.ID] = &draft{Table: tlt.Table{ID: table.ID, Data: table.Data, Rows: slices.Clone(table.Rows)}}
	}
	for _, w := range witnesses {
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
		admitNamed(&layout, d.Rows)
	}
	for _, id := range slices.Sorted(maps.Keys(drafts)) {
		d := drafts[id]
		if doubtful := d.finish(&layout, witnesses); doubtful > 0 && (id == tlt.Hot || d.Data > 0) {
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
		if member.Phase.MayHoldData() && witnesses[member.ID] == nil {
			missing = append(missing, member)
		}
	}
	return &layout, missing, doubts, nil
}

// hear decodes what the disks keep, and admits those that the layout lacks. One that was declared lost is not heard.
func hear(layout *model.Layout, found []*wire.DiskInventory) (map[tlt.DiskID]*witness, error) {
	witnesses := map[tlt.DiskID]*witness{}
	for _, remains := range found {
		member, joined := layout.Member(remains.Disk)
		if member.Phase == model.Lost {
			continue
		}
		if !joined {
			layout.Disks = append(layout.Disks, model.Member{Disk: tlt.Disk{ID: remains.Disk, Weight: uint64(max(remains.CapacityBytes, 1))}, Path: remains.Path})
		}
		w := &witness{shares: map[tlt.TableID]*tlt.Share{}, damaged: remains.Damaged}
		for _, record := range remains.Shares {
			share := new(tlt.Share)
			if err := share.UnmarshalBinary(record); err != nil {
				return nil, fmt.Errorf("the rows on %s: %w", remains.Path, err)
			}
			w.shares[share.Table] = share
		}
		witnesses[remains.Disk] = w
	}
	return witnesses, nil
}

// admitNamed admits the disks that only rows name: they joined after the backup, and were not found.
func admitNamed(layout *model.Layout, rows []tlt.Row) {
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

// reissue gives all of a layout the first epoch of an incarnation, so that every client
// and disk takes it for new, and every fill begins again.
func reissue(layout *model.Layout, incarnation model.Incarnation) {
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
