package catalog

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
)

func (f *fixture) setQuota(quota Quota) { f.configure(func(s *Settings) { s.Quota = quota }) }

func (f *fixture) tryPut(key string, size int64) error {
	_, err := f.putVersion(key, size, Lock{})
	return err
}

func TestConcurrentWritersFillAQuotaExactly(t *testing.T) {
	for _, quota := range []Quota{{Bytes: 255}, {Objects: 25}} {
		f := newFixture(t)
		f.setQuota(quota)
		var accepted atomic.Int64
		var workers sync.WaitGroup
		for worker := range 8 {
			workers.Go(func() {
				for i := range 10 {
					if err := f.tryPut(fmt.Sprint(worker, i), 10); err == nil {
						accepted.Add(1)
					} else if !errors.Is(err, ErrQuota) {
						t.Error(err)
					}
				}
			})
		}
		workers.Wait()
		if accepted.Load() != 25 || f.usage().Objects != 25 {
			t.Errorf("%+v: accepted %d, and counted %+v", quota, accepted.Load(), f.usage())
		}
	}
}

func TestTheLastRoomGoesToOneKeyAndAllItsWriters(t *testing.T) {
	for _, quota := range []Quota{{Bytes: 10}, {Objects: 1}} {
		for rival, want := range map[string]error{"key": nil, "other": ErrQuota} {
			for step := range 3 {
				f := newFixture(t)
				f.setQuota(quota)
				f.store.interrupt(step, func() { f.put(rival, 10) })
				f.expectError(fmt.Sprintf("%+v, %s at step %d", quota, rival, step), f.tryPut("key", 10), want)
			}
		}
	}
}

func TestAQuotaThatIsSetDuringAWriteHolds(t *testing.T) {
	f := newFixture(t)
	f.store.race(func() { f.setQuota(Quota{Bytes: 9}) })
	f.expectError("the write", f.tryPut("key", 10), ErrQuota)
}

func TestAQuotaCountsVersionsCopiesAndParts(t *testing.T) {
	f := newFixture(t)
	f.setVersioning(Versioned)
	f.setQuota(Quota{Bytes: 30})
	blob, upload := f.put("key", 10), f.upload("key")
	f.must(errors.Join(f.tryPut("key", 10), f.delete("key"), f.putPart(upload, 1, 10)))
	_, err := f.BeginPut(f.ctx, f.bucket, "key", 1, nil)
	f.expectError("before the body", err, ErrQuota)
	f.expectError("a copy", f.PutObject(f.ctx, f.bucket, objectOf("copy", blob), nil, nil), ErrQuota)
	f.expectError("another part", f.putPart(upload, 2, 1), ErrQuota)
	f.must(f.putPart(upload, 1, 10))

	// What adds nothing goes on in a bucket that is over its quota.
	f.setQuota(Quota{Bytes: 1})
	object, err := f.CompleteUpload(f.ctx, f.bucket, "key", upload.ID, assembleAll, nil)
	f.must(err)
	f.must(errors.Join(f.delete("key"), f.erase("key", object.Version, false)))
}
