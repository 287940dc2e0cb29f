package warm

import (
	"bytes"
	"errors"
	"io"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/places"
	"github.com/flatstore/flatstore/tlt"
)

func (f *fixture) ciphertext(blob catalog.Blob) []byte {
	f.t.Helper()
	reader := f.blobs.NewReader(f.ctx, writeonce.Extent{Blob: places.Blob(blob.Place()), Offset: blob.Warm.Offset, Length: blob.Warm.Length})
	defer reader.Close()
	sealed, err := io.ReadAll(reader)
	f.must(err)
	return sealed
}

func TestCompactionMovesCiphertextUnchangedAndReturnsTheSpace(t *testing.T) {
	simulate(t, 14, func(f *fixture) {
		keys := names(20)
		f.put(blobBytes, keys...)
		f.run()
		expectSpace := func(objects int) {
			time.Sleep(2 * grace)
			if factor := float64(len(f.onDisks())) / float64(objects*blobBytes); factor < 1.4 || factor > 1.42 {
				f.t.Fatalf("%d objects take %.3f× their size", objects, factor)
			}
		}
		expectSpace(20)
		before, sealed := map[string]catalog.Blob{}, map[string][]byte{}
		for i, key := range keys {
			if i%10%4 != 0 {
				f.delete(key)
				continue
			}
			before[key] = f.blobsOf(key)[0]
			sealed[key] = f.ciphertext(before[key])
		}
		if progress := f.run(); progress.Compacted != 7 || progress.Volumes != 2 || progress.Packed != 0 {
			f.t.Fatalf("%+v", progress)
		}
		expectSpace(6)
		for key, was := range before {
			now := f.blobsOf(key)[0]
			if now.Place() == was.Place() || now.Warm.Key != was.Warm.Key || !bytes.Equal(f.ciphertext(now), sealed[key]) {
				f.t.Fatalf("%s has not moved, or not as it was", key)
			}
		}
	})
}

func TestCompactionKeepsALockedVersionUnderADeleteMarker(t *testing.T) {
	simulate(t, 6, func(f *fixture) {
		f.put(blobBytes, "a", "b")
		f.must(f.catalog.UpdateBucket(f.ctx, f.bucket, func(settings *catalog.Settings) error {
			settings.Versioning, settings.Lock.Enabled = catalog.Versioned, true
			return nil
		}))
		f.details.Lock = catalog.Lock{Mode: catalog.Compliance, Until: time.Now().Add(time.Hour)}
		f.put(blobBytes, "locked")
		f.run()
		before := f.blobsOf("locked")[0]
		locked, err := f.catalog.Object(f.ctx, f.bucket, "locked", nil)
		f.must(err)
		marker, err := f.catalog.DeleteObject(f.ctx, f.bucket, catalog.Deletion{Key: "locked"})
		f.must(err)
		erase := func(key string, id catalog.VersionID) error {
			_, err := f.catalog.DeleteObject(f.ctx, f.bucket, catalog.Deletion{Key: key, Version: &id, BypassGovernance: true})
			return err
		}
		if err := erase("locked", locked.Version); !errors.Is(err, catalog.ErrLocked) {
			f.t.Fatal(err)
		}
		f.must(errors.Join(erase("a", catalog.VersionID{}), erase("b", catalog.VersionID{})))
		f.want["a"], f.want["b"] = nil, nil
		f.run()
		time.Sleep(swept)
		f.must(erase("locked", marker.Version))
		if f.blobsOf("locked")[0].Place() == before.Place() {
			f.t.Fatal("its volume was not compacted")
		}
		f.expectObjects()
	})
}

func TestAnEmptyVolumeIsFreedWhileNothingCanBeWritten(t *testing.T) {
	simulate(t, 4, func(f *fixture) {
		f.put(blobBytes, "a", "b", "c", "d", "e")
		f.run()
		f.delete("a", "b", "c", "d")
		f.cluster.SetStates(tlt.Current, tlt.Current, tlt.Current, tlt.Away)
		if progress, err := f.tryRun(Options{}); err == nil || progress.Compacted != 1 || progress.Volumes != 0 {
			f.t.Fatalf("%+v, %v", progress, err)
		}
		f.cluster.SetStates(make([]tlt.SlotState, 4)...)
	})
}

func TestAVolumeStaysWhileABlobInItCannotBeRead(t *testing.T) {
	simulate(t, 4, func(f *fixture) {
		f.put(blobBytes, "in shard 0", "deleted", "in shard 1")
		f.run()
		f.delete("deleted")
		for _, disk := range f.cluster.Disks[1:] {
			disk.Slow(time.Hour)
			defer disk.Slow(0)
		}
		progress, err := f.tryRun(Options{})
		if !errors.Is(err, writeonce.ErrUnavailable) || progress.Volumes != 1 || progress.Unreadable != 1 || progress.Compacted != 0 {
			f.t.Fatalf("%+v, %v", progress, err)
		}
	})
}

func TestRecodingKeepsTheOldCellUntilItsLastReadHasEnded(t *testing.T) {
	simulate(t, 6, func(f *fixture) {
		expectCells := func(when string, want int) {
			time.Sleep(3 * grace)
			f.run()
			if cells, err := f.blobs.Cells(f.ctx); err != nil || len(cells) != want {
				f.t.Fatalf("%s: %+v, %v", when, cells, err)
			}
		}
		f.cluster.SetStates(make([]tlt.SlotState, 4)...)
		f.put(blobBytes, "key")
		f.run()
		f.cluster.SetStates(make([]tlt.SlotState, 6)...)
		expectCells("after growth", 1)
		finish := f.open("key", 0, blobBytes)
		_, err := f.tryRun(Options{Recode: true})
		f.must(err)
		expectCells("during the read", 2)
		finish()
		expectCells("after it", 1)
		if f.cluster.Tracts() != 6 {
			f.t.Fatalf("%d shards", f.cluster.Tracts())
		}
	})
}

func TestACellThatNoLongerFitsIsEmptiedUnasked(t *testing.T) {
	simulate(t, 6, func(f *fixture) {
		f.put(blobBytes, "key")
		f.run()
		time.Sleep(2 * grace)
		// Four copies survive three disks, and 4+2 does not.
		f.cluster.SetReplicas(4)
		f.start(f.packer(direct, direct, Config{}).Run)
		time.Sleep(3 * grace)
		if cells, err := f.blobs.Cells(f.ctx); err != nil || len(cells) != 1 || cells[0].Code != (writeonce.Code{Data: 3, Parity: 3}) {
			f.t.Fatalf("%+v, %v", cells, err)
		}
	})
}
