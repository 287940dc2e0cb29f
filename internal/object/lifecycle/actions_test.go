package lifecycle

import (
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/meta/catalog"
)

func TestExpiryWithoutVersioningFreesTheData(t *testing.T) {
	simulate(t, catalog.Settings{}, func(f *fixture) {
		f.setRules(rule(el("Prefix", "logs/"), expireAfter(2)))
		f.put("logs/a", 1)
		f.put("other", 2)
		f.pass(1)
		f.put("logs/b", 4)
		f.expect(1, "logs/a:1 logs/b:4 other:2")
		f.expect(1, "logs/b:4 other:2")
		f.expect(1, "other:2")
		if usage, err := f.catalog.Usage(f.ctx); err != nil || usage.QueuedBytes != 5*smallBytes {
			f.t.Fatalf("%+v, %v", usage, err)
		}
	})
}

func TestWithVersioningAKeyGoesInThreeSteps(t *testing.T) {
	simulate(t, versioned(), func(f *fixture) {
		f.setRules(rule("", expireAfter(1), removeAfter(2)))
		f.put("a", 1)
		f.expect(1, "a:1")
		f.expect(1, "a:x a:1")
		f.expect(2, "a:x a:1")
		f.expect(1, "a:x")
		f.expect(1, "")
	})
}

func TestWithVersioningSuspendedAMarkerReplacesTheNullVersion(t *testing.T) {
	simulate(t, versioned(), func(f *fixture) {
		f.put("named", 1)
		f.put("null", 1)
		must(f.t, f.catalog.UpdateBucket(f.ctx, f.bucket, func(s *catalog.Settings) error {
			s.Versioning = catalog.Suspended
			return nil
		}))
		f.put("null", 2)
		f.setRules(rule("", expireAfter(1)))
		f.expect(9, "named:x named:1 null:x null:1")
		f.setRules(rule("", removeMarkers, removeAfter(1)))
		f.expect(2, "")
	})
}

func TestNoncurrentDaysCountFromTheSuccessorAndTheNewestAreKept(t *testing.T) {
	simulate(t, versioned(), func(f *fixture) {
		f.setRules(rule(el("Prefix", "a"), removeAfter(2)), rule(el("Prefix", "b"), removeAfter(1, el("NewerNoncurrentVersions", 2))))
		f.put("a", 1)
		f.pass(9)
		f.delete("a", nil)
		f.pass(1)
		f.put("a", 2)
		for size := range int64(5) {
			f.put("b", 1+size)
		}
		f.expect(1, "a:2 a:x a:1 b:5 b:4 b:3 b:2 b:1")
		f.expect(1, "a:2 a:x b:5 b:4 b:3")
		f.expect(9, "a:2 b:5 b:4 b:3")
	})
}

func TestPagesAndTurnsDoNotHideAVersionsNeighbours(t *testing.T) {
	for _, items := range []int{turnItems, 1} {
		simulate(t, versioned(), func(f *fixture) {
			f.runner.turnItems = items
			// The first page ends with a marker, and the second among the versions of d.
			f.putMany("a", 999)
			f.put("b", 1)
			f.delete("b", nil)
			f.putMany("c", 996)
			for size := range int64(5) {
				f.put("d", 1+size)
			}
			f.setRules(rule("", removeMarkers, removeAfter(1, el("NewerNoncurrentVersions", 2))))
			f.pass(2)
			if all := f.versions(); len(all) != 2000 || all[999] != "b:x" || all[1999] != "d:3" {
				f.t.Fatalf("in turns of %d: %d versions, with %q and %q", items, len(all), all[999], all[len(all)-1])
			}
		})
	}
}

func TestALockedVersionSurvivesUntilItsLockEnds(t *testing.T) {
	simulate(t, catalog.Settings{Versioning: catalog.Versioned, Lock: catalog.LockSettings{Enabled: true}}, func(f *fixture) {
		until := time.Now().Add(20 * day)
		for key, lock := range map[string]catalog.Lock{
			"compliance": {Mode: catalog.Compliance, Until: until}, "governance": {Mode: catalog.Governance, Until: until},
			"hold": {Hold: catalog.HoldOn}, "none": {},
		} {
			f.put(key, 1, func(object *catalog.Object) { object.Lock = lock })
		}
		f.setRules(rule("", expireAfter(1), removeAfter(1)))
		const locked = "compliance:x compliance:1 governance:x governance:1 hold:x hold:1"
		f.expect(10, locked)
		f.runner.config.Now = func() time.Time { return time.Now().Add(1000 * day) }
		f.expect(1, locked)
		f.runner.config.Now = time.Now
		f.expect(12, "hold:x hold:1")
	})
}

func TestATransitionChangesTheClassAndCoolsTheBlob(t *testing.T) {
	simulate(t, versioned(), func(f *fixture) {
		f.setRules(rule("", moveAfter(0, "STANDARD_IA"), moveAfter(3, "GLACIER"),
			el("NoncurrentVersionTransition", el("NoncurrentDays", 1), el("StorageClass", "DEEP_ARCHIVE"))))
		old, current := f.put("a", 1), f.put("a", 2)
		f.expect(1, "a:2STANDARD_IA a:1")
		if f.blobOf(old).PackSoon || !f.blobOf(current).PackSoon {
			f.t.Fatalf("%+v, %+v", f.blobOf(old), f.blobOf(current))
		}
		f.expect(1, "a:2STANDARD_IA a:1DEEP_ARCHIVE")
		f.expect(2, "a:2GLACIER a:1DEEP_ARCHIVE")
	})
}

func TestUnfinishedUploadsAreAborted(t *testing.T) {
	simulate(t, catalog.Settings{}, func(f *fixture) {
		f.runner.turnItems = 1
		f.setRules(rule(el("Prefix", "tmp/"), abortAfter(2)))
		begin := func(key string, count int) {
			for range count {
				must(f.t, f.catalog.CreateUpload(f.ctx, f.bucket, &catalog.Upload{Key: key}))
			}
		}
		begin("kept", 1)
		begin("tmp/a", 1)
		begin("tmp/b", uploadsPerPage)
		f.pass(1)
		begin("tmp/b", 1)
		for _, want := range []int{uploadsPerPage + 3, 2, 1} {
			f.pass(1)
			left, err := f.catalog.ListUploads(f.ctx, f.bucket, catalog.ListQuery{Limit: 2 * uploadsPerPage}, nil)
			if err != nil || len(left.Items) != want {
				f.t.Fatalf("%d uploads, want %d: %v", len(left.Items), want, err)
			}
		}
	})
}

func TestOnlyWhatWouldBePackedJustBeforeItGoesIsSpared(t *testing.T) {
	for _, c := range []struct {
		name     string
		settings catalog.Settings
		actions  string
		// wantDays is from the first midnight to the end, or zero for a blob that is left alone.
		wantDays time.Duration
	}{
		{name: "gone before", actions: expireAfter(29)},
		{name: "gone just after", actions: expireAfter(30), wantDays: 31},
		{name: "gone within a week", actions: expireAfter(36), wantDays: 37},
		{name: "gone later", actions: expireAfter(37)},
		{name: "only hidden", settings: versioned(), actions: expireAfter(31)},
		{name: "hidden, then gone", settings: versioned(), actions: expireAfter(31) + removeAfter(1), wantDays: 34},
	} {
		t.Run(c.name, func(t *testing.T) {
			simulate(t, c.settings, func(f *fixture) {
				f.setRules(rule("", c.actions))
				object := f.put("a", 1)
				want := f.blobOf(object).Created
				f.pass(27)
				if !f.blobOf(object).Created.Equal(want) {
					f.t.Fatal("spared long before it would be packed")
				}
				if c.wantDays != 0 {
					want = midnight(want).Add(c.wantDays * day)
				}
				f.pass(2)
				if !f.blobOf(object).Created.Equal(want) {
					f.t.Fatalf("ages from %s, want %s", f.blobOf(object).Created, want)
				}
			})
		})
	}
}
