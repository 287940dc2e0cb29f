package objects

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// walk returns the names of what a check reports, and how many it had reported at each position.
func (f *fixture) walk(store *Store, bucket string, from Position) (names []string, positions []Position, counts []int) {
	f.t.Helper()
	f.must(store.Walk(f.t.Context(), store.NewChecker(writeonce.CheckOptions{}), Walk{
		Bucket: bucket, From: from,
		Report: func(found Finding) error {
			if len(found.Faults) > 0 {
				f.t.Errorf("a false alarm: %+v", found)
			}
			names = append(names, fmt.Sprint(found.Bucket, "/", found.Key, " ", found.Version, found.Upload))
			return nil
		},
		Reached: func(at Position) { positions, counts = append(positions, at), append(counts, len(names)) },
	}))
	return names, positions, counts
}

func TestACheckGoesOnFromAnyPositionWithNothingLeftOutOrRepeated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		store, _ := f.gateway()
		versioned, err := f.catalog.CreateBucket(t.Context(),
			catalog.Bucket{Name: "versioned", Owner: "root", Settings: catalog.Settings{Versioning: catalog.Versioned}}, nil)
		f.must(err)
		for _, bucket := range []*catalog.Bucket{f.bucket, versioned} {
			for _, key := range []string{"a", "b", "b", "b/c"} {
				f.must(store.Put(t.Context(), bucket, named(key), contentOf(make([]byte, 2000)), nil))
				f.must(f.catalog.CreateUpload(t.Context(), bucket, &catalog.Upload{Key: key}))
			}
		}
		all, positions, counts := f.walk(store, "", Position{})
		if len(all) != 15 || len(positions) != 12 {
			t.Fatalf("%d positions in %q", len(positions), all)
		}
		for i, at := range positions {
			if rest, _, _ := f.walk(store, "", at); !slices.Equal(rest, all[counts[i]:]) {
				t.Errorf("from %+v: %q, want %q", at, rest, all[counts[i]:])
			}
		}
		if names, _, _ := f.walk(store, "versioned", Position{}); !slices.Equal(names, all[7:]) {
			t.Errorf("one bucket: %q", names)
		}
	})
}

func TestWhatIsFreedUnderACheckIsNoFaultEvenIfItsPinLapses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		collecting, _ := f.gateway()
		f.put(collecting, "deleted", make([]byte, 5000))
		f.put(collecting, "replaced", make([]byte, 5000))
		for _, disk := range f.cluster.Disks {
			disk.Slow(3 * DefaultGrace)
		}
		time.AfterFunc(time.Second, func() {
			f.delete("deleted")
			f.put(collecting, "replaced", make([]byte, 6000))
		})
		// This one is not run, so it pins nothing.
		blobs := writeonce.New(f.cluster.View(), writeonce.Options{Patience: time.Hour})
		defer blobs.Close()
		if names, _, _ := f.walk(New(f.catalog, blobs, Config{}), "", Position{}); !slices.Equal(names, []string{"bucket/replaced "}) {
			t.Fatalf("%q", names)
		}
	})
}

func TestAnObjectWhoseBlobHasNoRecordIsLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		store, _ := f.gateway()
		f.put(store, "key", make([]byte, 5000))
		txn := kvtest.Begin(t, f.store)
		txn.Delete(append([]byte("D"), f.cluster.Disks[0].IDs()[0].Blob[:]...))
		kvtest.Commit(t, f.store, txn)
		var found Finding
		f.must(store.Check(t.Context(), false, func(finding Finding) error { found = finding; return nil }))
		if !found.Lost || found.Key != "key" {
			t.Fatalf("%+v", found)
		}
	})
}
