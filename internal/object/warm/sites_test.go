package warm

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/objects"
	"github.com/flatstore/flatstore/tlt"
)

// threeSites is the fewest disks in which three cells take less space than three copies: 3+2 in each.
const threeSites = 15

func (f *fixture) putMany(prefix string, count, size int) {
	for i := range count {
		f.put(size, fmt.Sprint(prefix, i))
	}
}

// expectSpace waits for the collector, and compares the shards with the data that they are of.
func (f *fixture) expectSpace(least, most float64) {
	f.t.Helper()
	time.Sleep(collected)
	if factor := float64(len(f.onDisks())) / float64(f.usage().WarmBytes); factor < least || factor > most {
		f.t.Fatalf("the warm tier takes %.3f×, want %.2f to %.2f", factor, least, most)
	}
}

func (f *fixture) expectDepleted() {
	f.t.Helper()
	if !f.depleted() {
		f.t.Fatal("no cell is depleted")
	}
}

func (f *fixture) depleted() bool {
	cells, err := f.blobs.Cells(f.ctx)
	f.must(err)
	return slices.ContainsFunc(cells, func(cell writeonce.Cell) bool { return cell.Depleted != 0 })
}

// check counts the objects that are at risk, lost and repaired.
func (f *fixture) check(repair bool) (counts [3]int) {
	f.must(f.gateway.Check(f.ctx, repair, func(finding objects.Finding) error {
		switch {
		case finding.Unreadable:
			counts[1]++
		case len(finding.Faults) > 0:
			counts[0]++
		case finding.Repaired > 0:
			counts[2]++
		}
		return nil
	}))
	return counts
}

func TestSpaceFollowsTheNumberOfSites(t *testing.T) {
	simulate(t, 42, func(f *fixture) {
		names := slices.Concat(slices.Repeat([]string{"east"}, 14), slices.Repeat([]string{"west"}, 14), slices.Repeat([]string{"north"}, 14))
		f.cluster.SetSites(names...)
		grow := func(disks int) { f.cluster.SetStates(make([]tlt.SlotState, disks)...) }
		grow(14)
		f.putMany("", 12, blobBytes)
		f.run()
		f.expectSpace(1.4, 1.42)

		grow(28)
		f.run()
		f.sites = []string{"east", "west"}
		f.expectSpace(2.8, 2.84)
		f.expectObjects()

		grow(42)
		if done := f.run(); done.Volumes != 0 || done.Paired != 4 {
			t.Fatalf("a third site needs only the XORs: %+v", done)
		}
		f.sites = append(f.sites, "north")
		f.expectSpace(2.1, 2.13)
	})
}

func TestEachOfThePairMayItselfNeedDecoding(t *testing.T) {
	simulate(t, threeSites, func(f *fixture) {
		f.spread("east", "west", "north")
		// Over a stripe each, and of two lengths, so that the shards of the three do not line up.
		f.put(7<<20, "long")
		f.put(6<<20+12345, "short")
		if done := f.run(); done.Paired != 2 {
			t.Fatalf("%+v", done)
		}
		time.Sleep(collected)
		for _, site := range f.sites {
			for _, other := range f.sites {
				for column, disk := range f.cluster.Site(other) {
					disk.SetDown(other == site || column < 2)
				}
			}
			f.readObjects()
			f.open("long", 6<<20, 20_000)()
			if got := f.check(false); got != [3]int{2, 0, 0} {
				t.Fatalf("without %s: at risk, lost and repaired are %v", site, got)
			}
		}
		for _, disk := range f.cluster.Disks {
			disk.SetDown(false)
		}
	})
}

func TestVolumesOfUnlikeSizesKeepTheirCopies(t *testing.T) {
	simulate(t, threeSites, func(f *fixture) {
		f.spread("east", "west", "north")
		f.put(4000, "long")
		f.put(2000, "short")
		if done := f.run(); done.Volumes != 2 || done.Paired != 0 {
			t.Fatalf("%+v", done)
		}
		for i := 0; f.usage().MirroredBytes > 4100 && i < 2; i++ {
			f.put(1900, fmt.Sprint("buddy", i))
			f.run()
		}
		if guard := f.blobsOf("long")[0].Warm.Redundancy; guard.Paired() || !f.blobsOf("short")[0].Warm.Redundancy.Paired() {
			t.Fatalf("%+v", f.usage())
		}
	})
}

func TestPackingGoesOnWithoutASiteAndPairingWaitsForIt(t *testing.T) {
	simulate(t, threeSites, func(f *fixture) {
		f.spread("east", "west", "north")
		f.put(blobBytes, "a", "b")
		f.run()
		f.put(blobBytes, "c", "d")
		mend := f.cutOff("west")
		if done := f.run(); done.Volumes != 2 || done.Paired+done.Compacted != 0 {
			t.Fatalf("%+v", done)
		}
		mend()
		if done := f.run(); done.Paired != 2 {
			t.Fatalf("%+v", done)
		}
	})
}

func TestAGetOutlivesItsPairAndItsSite(t *testing.T) {
	simulate(t, threeSites, func(f *fixture) {
		f.spread("east", "west", "north")
		f.put(blobBytes, "a", "b")
		f.run()
		var gets []func()
		for range f.sites {
			gets = append(gets, f.open("a", 0, blobBytes))
		}
		f.delete("a", "b")
		if done := f.run(); done.Compacted != 2 {
			t.Fatalf("%+v", done)
		}
		time.Sleep(3 * grace)
		for i, finish := range gets {
			mend := f.cutOff(f.sites[i])
			finish()
			mend()
		}
	})
}

func TestRotBeyondACellIsRepairedFromOtherSites(t *testing.T) {
	simulate(t, threeSites, func(f *fixture) {
		f.spread("east", "west", "north")
		f.put(blobBytes, "a", "b")
		f.run()
		time.Sleep(collected)
		rot := func(sites ...string) {
			for _, site := range sites {
				for _, disk := range f.cluster.Site(site) {
					disk.Corrupt(0)
				}
			}
		}
		for _, site := range f.sites {
			rot(site)
			if before, during, after := f.check(false), f.check(true), f.check(false); before != [3]int{2, 0, 0} || during != [3]int{0, 0, 2} || after != [3]int{} {
				t.Fatalf("%s: %v, %v, %v", site, before, during, after)
			}
		}
		rot(f.sites...)
		if got := f.check(true); got != [3]int{0, 2, 0} {
			t.Fatalf("with nothing to repair from: %v", got)
		}
		rot(f.sites...) // The same bits flip back.
	})
}

func TestARestoreWritesOnlyWhatTheSiteHeld(t *testing.T) {
	simulate(t, threeSites, func(f *fixture) {
		f.spread("east", "west", "north")
		f.putMany("", 12, blobBytes/2)
		f.put(9*blobBytes, "odd one out")
		f.run()
		time.Sleep(collected)
		volumes := func() (all []catalog.Volume) {
			f.must(f.catalog.Volumes(f.ctx, func(batch []catalog.Volume) error { all = append(all, batch...); return nil }))
			return all
		}
		before, bytes := volumes(), len(f.onDisks())
		for _, site := range f.sites {
			f.cluster.Replace(site)
			f.expectDepleted()
			f.readObjects()
			if done := f.run(); done.Restored < 2 || done.Volumes != 0 || !slices.Equal(volumes(), before) || len(f.onDisks()) != bytes {
				t.Fatalf("%s: %+v, and %d bytes of %d", site, done, len(f.onDisks()), bytes)
			}
		}
	})
}

func TestAVolumeThatARestoreHasMissedGetsNoName(t *testing.T) {
	simulate(t, threeSites, func(f *fixture) {
		f.spread("east", "west", "north")
		f.put(blobBytes, "a")
		var once sync.Once
		stalled := func(commit func() error) error {
			once.Do((&trial{fixture: f}).replaceSite)
			return commit()
		}
		if _, err := f.packer(stalled, direct, Config{}).RunOnce(f.ctx, Options{}, func(Progress) {}); !errors.Is(err, catalog.ErrCellChanged) {
			t.Fatalf("got %v", err)
		}
		f.finish()
	})
}

func TestARestoreWaitsForADiskThatMayHaveWhatItLacks(t *testing.T) {
	simulate(t, threeSites, func(f *fixture) {
		f.spread("east", "north", "west")
		f.put(blobBytes, "a", "b")
		f.run()
		time.Sleep(collected)
		f.cluster.Replace("east")
		states := make([]tlt.SlotState, threeSites)
		for _, disk := range []int{5, 8} {
			states[disk] = tlt.Away
			f.cluster.Disks[disk].SetDown(true)
		}
		f.cluster.SetStates(states...)
		f.cluster.Disks[2].Corrupt(0)
		if _, err := f.tryRun(Options{}); !errors.Is(err, errNotRestored) || !f.depleted() {
			t.Fatalf("got %v", err)
		}
		f.cluster.Disks[5].SetDown(false)
		f.cluster.Disks[8].SetDown(false)
		f.cluster.SetStates(make([]tlt.SlotState, threeSites)...)
		f.finish()
		f.check(true)
	})
}

func TestTwoCopiesOfTheWidestStripeFitInMemory(t *testing.T) {
	simulate(t, 64, func(f *fixture) {
		f.spread("east", "west")
		f.put(blobBytes, "a")
		done, err := f.tier(f.store, f.blobs, Config{Code: tlt.Code{Data: 24, Parity: 8}}).RunOnce(f.ctx, Options{}, func(Progress) {})
		if err != nil || done.Packed != 1 {
			t.Fatalf("%+v, %v", done, err)
		}
	})
}
