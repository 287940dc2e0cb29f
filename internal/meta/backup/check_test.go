package backup

import (
	"slices"
	"sync"
	"testing"

	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire/wiretest"
)

// A tally counts tracts.
type tally struct{ checked, repaired, atRisk, lost int }

func (f *fixture) check(repair bool) (counts tally) {
	f.t.Helper()
	blobs := writeonce.New(f.cluster.View(), writeonce.Options{})
	defer blobs.Close()
	must(f.t, Check(f.t.Context(), f.store, blobs.NewChecker(writeonce.CheckOptions{Repair: repair}), func(_ model.TractID, faults []writeonce.Fault) error {
		counts.checked++
		switch {
		case len(faults) == 0:
		case faults[0].Unreadable:
			counts.lost++
		case faults[0].Repaired:
			counts.repaired++
		default:
			counts.atRisk++
		}
		return nil
	}))
	return counts
}

// turnOver writes until a new snapshot has been taken.
func (f *fixture) turnOver() {
	before := f.inventoryStore().current.snapshots()[0]
	for f.inventoryStore().current.snapshots()[0] == before {
		f.write(minLogBytes)
		must(f.t, f.ship())
	}
}

func newShippedFixture(t *testing.T) *fixture {
	f := newFixture(t)
	for range 3 {
		f.write(10)
		must(t, f.ship())
	}
	return f
}

func TestACheckCoversEveryTractOfTheBackup(t *testing.T) {
	f := newShippedFixture(t)
	all := len(f.cluster.Disks[0].IDs())
	expect := func(when string, repair bool, want tally) {
		t.Helper()
		if got := f.check(repair); got != want {
			t.Fatalf("%s: %+v, want %+v", when, got, want)
		}
	}
	names, err := Blobs(t.Context(), f.store)
	if err != nil || slices.ContainsFunc(f.cluster.Disks[0].IDs(), func(id model.TractID) bool { return !slices.Contains(names, id.Blob) }) {
		t.Fatalf("the backup's blobs are %v: %v", names, err)
	}
	expect("intact", false, tally{checked: all})
	f.cluster.Disks[0].Corrupt(0)
	expect("with one disk damaged", false, tally{checked: all, atRisk: all})
	expect("the repair", true, tally{checked: all, repaired: all})
	expect("after it", false, tally{checked: all})

	for _, disk := range f.cluster.Disks {
		must(t, disk.DeleteTracts(t.Context(), disk.IDs()))
	}
	expect("with all gone", true, tally{checked: all, lost: all})
	f.turnOver()
	if counts := f.check(false); counts.lost+counts.atRisk > 0 {
		t.Fatalf("once a new snapshot has taken their place: %+v", counts)
	}
}

func TestTheBackupMayTurnOverUnderACheckOrARepair(t *testing.T) {
	for name, during := range map[string]wiretest.Op{"check": wiretest.Read, "repair": wiretest.Write} {
		t.Run(name, func(t *testing.T) {
			f := newShippedFixture(t)
			old := f.cluster.Disks[0].IDs()
			f.cluster.Disks[0].Corrupt(0)
			turnOver := sync.OnceFunc(func() {
				f.cluster.Disks[0].Fail(nil)
				f.turnOver()
				f.turnOver()
				f.free()
			})
			f.cluster.Disks[0].Before(func(op wiretest.Op) error {
				if op == during {
					turnOver()
				}
				return nil
			})
			if counts := f.check(true); counts.atRisk+counts.lost > 0 {
				t.Fatalf("%+v", counts)
			}
			if slices.ContainsFunc(f.cluster.Disks[0].IDs(), func(id model.TractID) bool { return slices.Contains(old, id) }) {
				t.Fatal("a tract that was freed has come back")
			}
		})
	}
}
