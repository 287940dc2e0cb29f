package backup

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
)

func TestWhateverFailsARestoreHasAllThatTheCollectorReliedOn(t *testing.T) {
	f, random := newFixture(t), seeded.Rand(t)
	var mu sync.Mutex
	f.write(10)
	must(t, f.ship())
	for range 16 {
		for range random.IntN(4) {
			f.write(1 << random.IntN(21))
		}
		// The disks take so many writes, and then none.
		left := random.IntN(12)
		f.failWrites(func() error {
			mu.Lock()
			defer mu.Unlock()
			left--
			if left < 0 {
				return base.ErrUnavailable
			}
			return nil
		})
		began := time.Now().Truncate(time.Millisecond)
		f.write(10)
		shipped := f.ship()
		if random.IntN(4) == 0 {
			f.restart()
		}
		f.expectNoStrays()
		revision, outcome, err := f.restore(nil)
		if safe := f.inventoryStore().inventory().Safe; err != nil || outcome.Gap != nil || revision < safe {
			t.Fatalf("restored revision %d, and %d was called safe: %+v, %v", revision, safe, outcome, err)
		}
		if all := revision >= f.commits[len(f.commits)-1]; shipped == nil && (!all || outcome.CutOff.Before(began)) {
			t.Fatalf("a round that succeeded is not all there: %+v", outcome)
		} else if !all && outcome.CutOff.After(began.Add(time.Millisecond)) {
			t.Fatalf("the cut-off is after a write that is missing: %+v", outcome)
		}
	}
}

func TestAnIdleStoreShipsNothing(t *testing.T) {
	f := newFixture(t)
	f.write(10)
	for range 3 {
		must(t, f.ship())
	}
	tracts, revision := f.cluster.Tracts(), kvtest.Begin(t, f.store).Base
	f.restart()
	must(t, f.ship())
	report, err := f.shipper.Report(t.Context())
	if f.cluster.Tracts() != tracts || kvtest.Begin(t, f.store).Base != revision || err != nil || report != (wire.BackupReport{Whole: true}) {
		t.Fatalf("it went on writing, or reports %+v, %v", report, err)
	}
	f.write(10)
	if report, _ := f.shipper.Report(t.Context()); report.Lag == 0 {
		t.Fatal("a commit waits, and there is no lag")
	}
}

func TestSnapshotsArePacedByTheLogAndOnlyTwoAreKept(t *testing.T) {
	f, seen := newFixture(t), map[name]bool{}
	kvtest.Put(t, f.store, "ballast", string(seeded.Bytes(1, 2<<20)))
	for range 40 {
		f.write(200_000)
		must(t, f.ship())
		v := f.inventoryStore().inventory()
		seen[v.snapshots()[0].name] = true
		if len(v.snapshots()) > keptSnapshots {
			t.Fatalf("%d snapshots are kept", len(v.snapshots()))
		}
	}
	// The state is 2.7 MB, and the log 8 MB.
	if len(seen) != 3 {
		t.Errorf("%d snapshots were taken", len(seen))
	}
	f.expectNoStrays()
	f.expectAllRestored()

	v := f.inventoryStore().inventory()
	newest := v.snapshots()[0].name
	if revision, outcome, err := f.restore(func(id model.TractID) bool { return id == newest.tract(1) }); err != nil || outcome.Gap != nil || revision < v.Safe {
		t.Errorf("from the older snapshot: revision %d of %d, %+v, %v", revision, v.Safe, outcome, err)
	}
}

func TestTheLogIsKeptUntilItIsShipped(t *testing.T) {
	f := newFixture(t)
	f.write(10)
	must(t, f.ship())
	for range 12 {
		f.write(1 << 20)
	}
	f.restart()
	f.restart()
	must(t, f.shipper.inSession(t.Context(), (*session).shipLog))
	f.expectAllRestored()
}

func TestAHoleInTheLogIsReported(t *testing.T) {
	f := newFixture(t)
	for range 5 {
		f.write(10)
		must(t, f.ship())
	}
	streams := f.inventoryStore().inventory().streams
	middle := streams[len(streams)-3].name
	if _, outcome, err := f.restore(func(id model.TractID) bool { return name(id.Blob) == middle }); err != nil || outcome.Gap == nil {
		t.Errorf("with a run missing: %+v, %v", outcome, err)
	}
	f.cluster.Disks[0].Corrupt(0)
	if _, _, err := f.restore(nil); !errors.Is(err, ErrNoBackup) {
		t.Errorf("with all of it rotted: %v", err)
	}
}

func TestFullDisksDoNotHoldTheCollectorForEver(t *testing.T) {
	f := newFixture(t)
	f.write(10)
	must(t, f.ship())
	f.failWrites(func() error { return base.ErrFull })
	f.write(10)
	if err := f.ship(); !isFull(err) || f.inventoryStore().inventory().Safe == 0 {
		t.Fatalf("the collector was let go while the old backup was there: %v", err)
	}
	f.free()
	if f.inventoryStore().inventory().Safe != 0 || f.cluster.Tracts() != 0 {
		t.Fatal("the collector is still held, or the old backup is still there")
	}
	f.failWrites(never)
	must(t, f.ship())
	f.expectAllRestored()
}

func TestAFullDiskLeavesTheBackupAloneWhileNoDeleteWaits(t *testing.T) {
	f := newFixture(t)
	f.host.nothingIsDeleted = true
	f.write(10)
	must(t, f.ship())
	shipped := f.commits[len(f.commits)-1]
	f.failWrites(func() error { return base.ErrFull })
	f.write(10)
	if err := f.ship(); !isFull(err) {
		t.Fatal(err)
	}
	f.free()
	if revision, _, err := f.restore(nil); err != nil || revision < shipped {
		t.Fatalf("it restores revision %d of %d: %v", revision, shipped, err)
	}
}

func TestAStoreThatMayBeAnOldCopyShipsNothing(t *testing.T) {
	f := newFixture(t)
	f.host.unverified = base.ErrUnverified
	f.write(10)
	if err := f.ship(); !errors.Is(err, base.ErrUnverified) || f.cluster.Tracts() != 0 {
		t.Fatalf("it shipped %d tracts: %v", f.cluster.Tracts(), err)
	}
}

func TestAPieceOfANewerFormatIsRefused(t *testing.T) {
	record := piece{data: []byte("data")}.encode()
	record[0]++
	if _, err := decodePiece(record); !errors.Is(err, base.ErrNewerFormat) {
		t.Fatal(err)
	}
}

type unreadable struct{ witness }

func (unreadable) FetchTract(context.Context, model.TractID, []byte) (*model.Tract, error) {
	return nil, base.ErrUnreadable
}

func TestAReadErrorIsTakenForALossOnlyIfAsked(t *testing.T) {
	for _, skip := range []bool{false, true} {
		archive, stream := Archive{SkipUnreadable: skip}, newName(0, 1, true)
		archive.Add(unreadable{}, []model.TractInfo{{ID: stream.tract(0), Length: 1}})
		if _, err := archive.streams[stream].fetch(t.Context(), 0); !errors.Is(err, base.ErrUnreadable) || isDamage(err) != skip {
			t.Errorf("skipping %v: %v", skip, err)
		}
	}
}
