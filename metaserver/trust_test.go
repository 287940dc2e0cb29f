package metaserver

import (
	"testing"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

func TestTheStoreIsUnverifiedWhileUnheardDisksCouldHaveTakenAWrite(t *testing.T) {
	layout := &model.Layout{Tables: []*tlt.Table{{ID: tlt.Hot, Width: 3, Rows: []tlt.Row{
		{Slots: []tlt.Slot{{Disk: 1}, {Disk: 2}, {Disk: 3}}},
		{Slots: []tlt.Slot{{Disk: 2}, {Disk: 3}, {Disk: 4}}},
	}}}}
	for id := range tlt.DiskID(4) {
		layout.Disks = append(layout.Disks, model.Member{Disk: tlt.Disk{ID: id + 1}})
	}
	s := &storeTrust{confirmed: map[tlt.DiskID]wire.Mark{1: {}, 2: {}}}
	s.trusted.Store(true)
	if !s.unverified(layout) {
		t.Error("disks 3 and 4 are most of a row")
	}
	layout.Disks[3].Phase = model.Lost
	if s.unverified(layout) {
		t.Error("disk 3 alone can have taken no write")
	}
}
