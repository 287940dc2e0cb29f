package catalog

import (
	"errors"
	"math"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

const testCell = 2

// plan lays blobs end to end in a new volume, as a packer does before its commit.
func (f *fixture) plan(ids ...BlobID) (Place, []Move) {
	f.t.Helper()
	blobs, err := f.Blobs(f.ctx, ids)
	f.must(err)
	volume := Place{ID: NewBlobID(0), Table: testCell}
	var moves []Move
	for i, blob := range blobs {
		moves = append(moves, Move{From: blob, To: Warm{Offset: volume.Size, Length: blob.Size + 16, Key: [32]byte{byte(i + 1)}}})
		volume.Size += blob.Size + 16
	}
	return volume, moves
}

func (f *fixture) commitVolume(volume Place, moves []Move, want int) {
	f.t.Helper()
	if moved, err := f.CommitVolume(f.ctx, Written{Places: []Place{volume}}, moves); err != nil || moved != want {
		f.t.Fatalf("moved %d, want %d: %v", moved, want, err)
	}
}

func (f *fixture) pack(ids ...BlobID) Place {
	f.t.Helper()
	volume, moves := f.plan(ids...)
	f.commitVolume(volume, moves, len(ids))
	return volume
}

func (f *fixture) expectMembers(volume Place, want ...BlobID) {
	f.t.Helper()
	if got, err := f.Members(f.ctx, volume.ID); err != nil || !slices.Equal(got, want) {
		f.t.Fatalf("members %x, want %x: %v", got, want, err)
	}
}

func (f *fixture) expectFreed(volume Place, want bool) {
	f.t.Helper()
	_, err := f.FreeVolume(f.ctx, volume.ID)
	if _, exists, lookup := f.Volume(f.ctx, volume.ID); err != nil || lookup != nil || exists == want {
		f.t.Fatalf("gone: %v, want %v: %v, %v", !exists, want, err, lookup)
	}
}

func (f *fixture) queuedPlaces() (queued []Place) {
	f.must(f.Released(f.ctx, 0, math.MaxUint64, func(places []Place) error {
		queued = append(queued, places...)
		return nil
	}))
	return queued
}

func TestTheAgeIndexHasTheHotBlobsOldestFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		var blobs []*Blob
		for i, key := range []string{"e", "d", "c", "b", "a"} {
			blobs = append(blobs, f.put(key, int64(100+i)))
			time.Sleep(time.Millisecond)
		}
		f.must(f.PutObject(f.ctx, f.bucket, objectOf("a copy is no younger", blobs[0]), nil, nil))
		f.must(f.delete("d"))
		f.pack(blobs[2].ID)
		for by, want := range map[time.Time][]*Blob{
			{}:                                      nil,
			blobs[0].Created.Add(-time.Millisecond): nil,
			blobs[3].Created:                        {blobs[0], blobs[3]},
			time.Now():                              {blobs[0], blobs[3], blobs[4]},
		} {
			var got []Due
			f.must(f.HotBlobs(f.ctx, by, func(due []Due) error {
				got = append(got, due...)
				return nil
			}))
			if !slices.EqualFunc(got, want, func(d Due, b *Blob) bool { return d.ID == b.ID && d.Size == b.Size && d.Created.Equal(b.Created) }) {
				t.Errorf("by %v: %+v", by, got)
			}
		}
	})
}

func TestAVolumeFromItsCommitToItsEnd(t *testing.T) {
	f := newFixture(t)
	a, b := f.put("a", 100), f.put("b", 200)
	volume := f.pack(b.ID, a.ID)
	f.expectMembers(volume, b.ID, a.ID)
	blobs, err := f.Blobs(f.ctx, []BlobID{a.ID})
	if want := (Warm{Volume: volume, Offset: 216, Length: 116, Key: [32]byte{2}}); err != nil || *blobs[0].Warm != want {
		t.Fatalf("%+v, %v", blobs, err)
	}
	if queued := f.queuedPlaces(); len(queued) != 2 || !slices.Contains(queued, a.Place()) || !slices.Contains(queued, b.Place()) {
		t.Fatalf("queued: %+v", queued)
	}
	f.must(f.Forget(f.ctx, f.queuedPlaces()))
	f.must(f.delete("b"))
	if got := f.usage(); got != (Usage{Objects: 1, ObjectBytes: 100, WarmBytes: 100, DeadBytes: 216}) {
		t.Fatalf("%+v", got)
	}
	f.expectFreed(volume, false)
	f.audit()

	f.expectMembers(f.pack(a.ID), a.ID)
	f.expectMembers(volume)
	// Twice, as by two gateways.
	for range 2 {
		f.expectFreed(volume, true)
	}
	if queued := f.queuedPlaces(); !slices.Equal(queued, []Place{volume}) {
		t.Fatalf("queued: %+v", queued)
	}
	for range 2 {
		f.must(f.Forget(f.ctx, []Place{volume}))
	}
	f.expectFreed(volume, true)
	if f.usage().DeadBytes != 0 || len(f.queuedPlaces()) != 0 {
		t.Fatalf("%+v", f.usage())
	}
}

func TestACommitMovesOnlyWhatIsStillWhereItWasRead(t *testing.T) {
	for _, warm := range []bool{false, true} {
		f := newFixture(t)
		deleted, replaced, taken, copied := f.put("deleted", 1), f.put("replaced", 2), f.put("taken", 4), f.put("copied", 8)
		ids := []BlobID{deleted.ID, replaced.ID, taken.ID, copied.ID}
		if warm {
			f.pack(ids...)
		}
		volume, moves := f.plan(ids...)
		var rival Place
		f.store.race(func() {
			f.must(f.delete("deleted"))
			f.put("replaced", 16)
			rival = f.pack(taken.ID)
			f.must(f.PutObject(f.ctx, f.bucket, objectOf("copy", copied), nil, nil))
		})
		f.commitVolume(volume, moves, 1)
		f.expectMembers(volume, copied.ID)
		f.expectMembers(rival, taken.ID)
		// One that moves nothing gets no name, or the audit would find its dead bytes.
		f.commitVolume(Place{ID: NewBlobID(0), Table: testCell, Size: volume.Size}, moves, 0)
	}
}

func TestADeleteOrACopyThatAMoveOvertakesFindsTheNewPlace(t *testing.T) {
	f := newFixture(t)
	deleted, copied := f.put("deleted", 100), f.put("copied", 200)
	var volume Place
	f.store.race(func() { volume = f.pack(deleted.ID) })
	f.must(f.delete("deleted"))
	f.expectFreed(volume, true)
	f.store.race(func() { volume = f.pack(copied.ID) })
	f.must(f.PutObject(f.ctx, f.bucket, objectOf("copy", copied), nil, nil))
	f.must(f.delete("copied"))
	f.expectMembers(volume, copied.ID)
}

// A compactor meets a blob twice if a rival moves it to a volume that it has yet to visit.
func TestABlobThatIsListedTwiceMovesOnce(t *testing.T) {
	f := newFixture(t)
	twice, other := f.put("twice", 100), f.put("other", 100)
	old := f.pack(twice.ID, other.ID)
	volume, moves := f.plan(twice.ID, twice.ID)
	if _, err := f.CommitVolume(f.ctx, Written{Places: []Place{volume}}, moves); err != nil {
		t.Fatal(err)
	}
	f.expectFreed(old, false)
	f.expectMembers(volume, twice.ID)
}

func TestAVolumeIsNamedOrSweptAndNeverBoth(t *testing.T) {
	f := newFixture(t)
	moved, hot, dead := f.put("moved", 100), f.put("hot", 100), f.put("dead", 100)
	named, queued := f.pack(moved.ID), f.pack(dead.ID)
	f.must(f.delete("dead"))
	f.expectFreed(queued, true)
	f.must(f.Forget(f.ctx, []Place{moved.Place()}))
	late, moves := f.plan(hot.ID)
	expect := func(want ...Place) {
		t.Helper()
		got, err := f.Orphans(f.ctx, []Place{named, queued, late, moved.Place(), hot.Place(), dead.Place()})
		if err != nil || !slices.Equal(got, want) {
			t.Fatalf("orphans %+v, want %+v: %v", got, want, err)
		}
	}
	for epoch := range SweepPeriod(OrphanPeriods - 1) {
		f.must(f.AdvancePeriod(f.ctx, epoch))
	}
	expect()
	f.store.race(func() { f.must(f.AdvancePeriod(f.ctx, OrphanPeriods-1)) })
	if _, err := f.CommitVolume(f.ctx, Written{Places: []Place{late}}, moves); !errors.Is(err, ErrBlobTooOld) {
		t.Fatal(err)
	}
	expect(late, moved.Place())
}

func TestACellClosesOnlyWhenEmptyAndThenTakesNothing(t *testing.T) {
	f := newFixture(t)
	expectClosed := func(when string, want bool) {
		t.Helper()
		if closed, err := f.CloseCell(f.ctx, testCell); err != nil || closed != want {
			t.Fatalf("%s: closed: %v, %v", when, closed, err)
		}
	}
	first, second := f.put("first", 100), f.put("second", 100)
	var volume Place
	f.store.race(func() { volume = f.pack(first.ID) })
	expectClosed("as a volume arrives", false)
	f.must(f.delete("first"))
	f.expectFreed(volume, true)
	expectClosed("while a read may still need the volume", false)
	f.must(f.Forget(f.ctx, []Place{volume}))

	volume, moves := f.plan(second.ID)
	f.store.race(func() { expectClosed("empty", true) })
	if _, err := f.CommitVolume(f.ctx, Written{Places: []Place{volume}}, moves); !errors.Is(err, ErrCellClosed) {
		t.Fatal(err)
	}
}
