package catalog

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func newLockingFixture(t *testing.T) *fixture {
	f := newFixture(t)
	f.configure(func(settings *Settings) { settings.Versioning, settings.Lock.Enabled = Versioned, true })
	return f
}

func (f *fixture) relock(id VersionID, bypassGovernance bool, alter func(*Lock)) error {
	return f.WithObject(f.ctx, f.bucket, "key", &id, func(object *Object, err error) error {
		if err != nil {
			return err
		}
		alter(&object.Lock)
		return f.UpdateObject(f.ctx, f.bucket, object, bypassGovernance)
	})
}

func TestWhoMayRemoveOrWeakenALockedVersion(t *testing.T) {
	until := time.Now().UTC().Truncate(time.Millisecond).Add(time.Hour)
	attempts := map[string]func(f *fixture, id VersionID, bypass bool) error{
		"erase": func(f *fixture, id VersionID, bypass bool) error { return f.erase("key", id, bypass) },
		"shorten": func(f *fixture, id VersionID, bypass bool) error {
			return f.relock(id, bypass, func(lock *Lock) { lock.Until = until.Add(-time.Millisecond) })
		},
		"lift": func(f *fixture, id VersionID, bypass bool) error {
			return f.relock(id, bypass, func(lock *Lock) { *lock = Lock{} })
		},
		"extend in the other mode": func(f *fixture, id VersionID, bypass bool) error {
			return f.relock(id, bypass, func(lock *Lock) { lock.Mode, lock.Until = Governance+Compliance-lock.Mode, until.Add(time.Hour) })
		},
	}
	for name, attempt := range attempts {
		for _, mode := range []LockMode{Governance, Compliance} {
			// The lock goes with the version from one space to the other, and out of a change's first read.
			for depth := range 4 {
				f := newLockingFixture(t)
				locked, err := f.putVersion("key", 1, Lock{Mode: mode, Until: until})
				f.must(err)
				for range depth {
					f.put("key", 2)
				}
				f.expectError(name, attempt(f, locked.Version, false), ErrLocked)
				f.expectError(name+" with a bypass", attempt(f, locked.Version, true), map[LockMode]error{Compliance: ErrLocked}[mode])
			}
		}
	}
}

func TestARetentionCanBeExtendedAndEndsOnTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newLockingFixture(t)
		locked, err := f.putVersion("key", 1, Lock{Mode: Compliance, Until: time.Now().UTC().Truncate(time.Millisecond).Add(time.Hour)})
		f.must(err)
		f.must(f.relock(locked.Version, false, func(lock *Lock) { lock.Until = lock.Until.Add(time.Hour) }))
		time.Sleep(2*time.Hour - time.Millisecond)
		f.expectError("just before", f.erase("key", locked.Version, true), ErrLocked)
		time.Sleep(time.Millisecond)
		f.must(f.erase("key", locked.Version, false))
	})
}

func TestALegalHoldYieldsToNoBypass(t *testing.T) {
	f := newLockingFixture(t)
	held, err := f.putVersion("key", 1, Lock{Hold: HoldOn, Mode: Governance, Until: time.Now().UTC().Truncate(time.Millisecond).Add(time.Hour)})
	f.must(err)
	f.expectError("held", f.erase("key", held.Version, true), ErrLocked)
	f.must(f.relock(held.Version, false, func(lock *Lock) { lock.Hold = HoldOff }))
	f.expectError("still retained", f.erase("key", held.Version, false), ErrLocked)
	f.must(f.erase("key", held.Version, true))
}

func TestALockIsDecidedInTheCommit(t *testing.T) {
	for depth := range 4 {
		f := newLockingFixture(t)
		version, err := f.putVersion("key", 1, Lock{})
		f.must(err)
		for range depth {
			f.put("key", 2)
		}
		stale, err := f.Object(f.ctx, f.bucket, "key", &version.Version)
		f.must(err)
		f.store.race(func() { f.must(f.relock(version.Version, false, func(lock *Lock) { lock.Hold = HoldOn })) })
		f.expectError("erasing", f.erase("key", version.Version, true), ErrLocked)
		f.expectError("tagging it as it was before", f.UpdateObject(f.ctx, f.bucket, stale, true), ErrReplaced)
	}
}

func TestNoChangeToItsBucketRemovesALockedNullVersion(t *testing.T) {
	f := newFixture(t)
	blob, unversioned := f.put("key", 1), f.bucket
	f.setVersioning(Suspended)
	f.expectError("locking while suspended", f.tryConfigure(func(s *Settings) { s.Lock.Enabled = true }), ErrBucketState)
	// This overwrite is decided while versioning is suspended.
	f.store.race(func() {
		f.configure(func(s *Settings) { s.Versioning, s.Lock.Enabled = Versioned, true })
		f.must(f.relock(VersionID{}, false, func(lock *Lock) {
			*lock = Lock{Mode: Compliance, Until: time.Now().UTC().Truncate(time.Millisecond).Add(time.Hour)}
		}))
	})
	f.put("key", 2)
	f.bucket = unversioned
	f.put("key", 3)
	f.must(f.delete("key"))
	for name, alter := range map[string]func(*Settings){
		"suspending":          func(s *Settings) { s.Versioning = Suspended },
		"ending versioning":   func(s *Settings) { s.Versioning = Unversioned },
		"turning locking off": func(s *Settings) { s.Lock = LockSettings{} },
	} {
		f.expectError(name, f.tryConfigure(alter), ErrBucketState)
	}
	for _, version := range f.versions()[:3] {
		f.must(f.erase("key", version.Version, false))
	}
	f.must(f.delete("key"))
	f.expectError("erasing", f.erase("key", VersionID{}, true), ErrLocked)
	f.expectError("deleting the bucket", f.DeleteBucket(f.ctx, f.bucket), ErrBucketNotEmpty)
	if object, err := f.Object(f.ctx, f.bucket, "key", new(VersionID)); err != nil || object.Parts[0].Blob != blob.ID {
		t.Fatalf("%+v, %v", object, err)
	}
}

func TestTheDefaultRetentionIsThatOfTheCommit(t *testing.T) {
	f := newLockingFixture(t)
	byDefault := func(lock LockSettings) { f.configure(func(s *Settings) { s.Lock = lock }) }
	byDefault(LockSettings{Enabled: true, Mode: Governance, Days: 1})
	upload := f.upload("key")
	f.must(f.putPart(upload, 1, 1))
	f.store.race(func() { byDefault(LockSettings{Enabled: true, Mode: Compliance, Years: 2}) })
	f.put("key", 1)
	_, err := f.CompleteUpload(f.ctx, f.bucket, "key", upload.ID, assembleAll, nil)
	f.must(err)
	for _, version := range f.versions() {
		if want := (Lock{Mode: Compliance, Until: version.Modified.AddDate(2, 0, 0)}); version.Lock != want {
			t.Errorf("%+v, want %+v", version.Lock, want)
		}
	}
	stated := Lock{Mode: Governance, Until: time.Now().UTC().Truncate(time.Millisecond).Add(time.Hour)}
	if object, err := f.putVersion("key", 1, stated); err != nil || object.Lock != stated {
		t.Errorf("%+v, %v", object.Lock, err)
	}
	marker, err := f.DeleteObject(f.ctx, f.bucket, Deletion{Key: "key"})
	f.must(errors.Join(err, f.erase("key", marker.Version, false)))
}

func TestALockNeedsABucketThatHasLocking(t *testing.T) {
	f, held := newFixture(t), Lock{Hold: HoldOn}
	f.put("key", 1)
	_, err := f.putVersion("key", 1, held)
	f.expectError("a put", err, ErrNoLocking)
	f.expectError("an upload", f.CreateUpload(f.ctx, f.bucket, &Upload{Key: "key", Details: Details{Lock: held}}), ErrNoLocking)
	f.expectError("an update", f.relock(VersionID{}, false, func(lock *Lock) { *lock = held }), ErrNoLocking)
}
