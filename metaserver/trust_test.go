package metaserver

import (
	"strings"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/base"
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

func TestARestoredStoreWaitsForEveryDisk(t *testing.T) {
	layout := &model.Layout{Disks: []model.Member{{Disk: tlt.Disk{ID: 1}}, {Disk: tlt.Disk{ID: 2}}, {Disk: tlt.Disk{ID: 3}}}}
	s := &storeTrust{confirmed: map[tlt.DiskID]wire.Mark{1: {}, 2: {}}}
	if s.canTrust(layout, true) || !s.canTrust(layout, false) {
		t.Error("only a restored store needs the third disk")
	}
	s.since = s.since.Add(-2 * confirmTimeout)
	if !s.canTrust(layout, true) {
		t.Error("the wait has no end")
	}
}

func TestTheNoteOnAnOldStoreWarnsAgainstStartingANewerOne(t *testing.T) {
	s := open(t, Config{Dir: t.TempDir()})
	layout := addDisk(t, s.layouts, "path")
	_, err := s.Attest(t.Context(), wire.Attestation{Cluster: layout.Cluster, Disk: 1, Mark: wire.Mark{Revision: 1000}})
	wantError(t, err, base.ErrOldCatalog)
	if !strings.Contains(err.Error(), "start none before you have copied its directory") {
		t.Error(err)
	}
}

func TestADiskGivesWayToItsRunAtAnotherAddressUntilThatIsSilent(t *testing.T) {
	s := open(t, Config{Dir: t.TempDir()})
	layout := addDisk(t, s.layouts, "path")
	attest := func(address string, generation uint64, wantRival bool) wire.Endorsement {
		t.Helper()
		got, err := s.Attest(t.Context(), wire.Attestation{Cluster: layout.Cluster, Disk: 1, Address: address, Generation: generation})
		if err != nil || (got.Rival != nil) != wantRival {
			t.Fatalf("generation %d at %q: %+v, %v", generation, address, got, err)
		}
		return got
	}
	const home, elsewhere = "", "elsewhere"
	attest(home, 5, false)
	// The leader has had no heartbeat yet. Only an older copy waits for one.
	attest(elsewhere, 4, true)
	attest(elsewhere, 5, false)

	_, err := s.Heartbeat(t.Context(), &wire.Heartbeat{Cluster: layout.Cluster, Disk: tlt.Disk{ID: 1}, Address: home})
	must(t, err)
	attest(elsewhere, 9, true)
	if got := attest(home, 5, false).Generation; got != 5 {
		t.Errorf("the copy has raised the generation to %d", got)
	}
	s.planner.Tick(layout, time.Minute)
	attest(elsewhere, 4, false)
}

func TestAStandaloneServerOpensAnOlderDiskAtANewAddressBeforeItLeads(t *testing.T) {
	s := open(t, Config{Dir: t.TempDir(), Standalone: true})
	if rival := s.planner.Rival(addDisk(t, s.layouts, "path"), 1, "elsewhere", true); rival != nil {
		t.Errorf("it waits for %+v", rival)
	}
}
