package catalog

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/cluster/kv"
)

var errTaken = errors.New("taken")

func ifAbsent(current *Object) error {
	if current != nil {
		return errTaken
	}
	return nil
}

func TestAPreconditionIsDecidedInTheCommit(t *testing.T) {
	f := newFixture(t)
	f.store.race(func() { f.put("key", 1) })
	blob := newBlob(2)
	if err := f.PutObject(f.ctx, f.bucket, objectOf("key", blob), blob, ifAbsent); !errors.Is(err, errTaken) {
		t.Fatal(err)
	}
	if _, err := f.BeginPut(f.ctx, f.bucket, "key", 0, ifAbsent); !errors.Is(err, errTaken) {
		t.Fatal(err)
	}
}

func TestTheBucketsExistenceIsDecidedInTheCommit(t *testing.T) {
	f := newFixture(t)
	f.store.race(func() {
		f.must(f.DeleteBucket(f.ctx, f.bucket))
		_, err := f.CreateBucket(f.ctx, Bucket{Name: "bucket", Owner: "another"}, nil)
		f.must(err)
	})
	blob := newBlob(2)
	if err := f.PutObject(f.ctx, f.bucket, objectOf("key", blob), blob, nil); !errors.Is(err, ErrNoSuchBucket) {
		t.Fatal(err)
	}
}

func TestABucketThatGainsAnObjectIsNotDeleted(t *testing.T) {
	f := newFixture(t)
	f.store.race(func() { f.put("key", 1) })
	if err := f.DeleteBucket(f.ctx, f.bucket); !errors.Is(err, ErrBucketNotEmpty) {
		t.Fatal(err)
	}
}

func TestACommitWhoseAnswerIsLostAppliesOnce(t *testing.T) {
	f := newFixture(t)
	f.store.next = func(commit func() error) error { return errors.Join(commit(), errors.New("connection reset")) }
	blob := newBlob(2)
	f.must(f.PutObject(f.ctx, f.bucket, objectOf("key", blob), blob, ifAbsent))
	if usage := f.usage(); usage != (Usage{Objects: 1, ObjectBytes: 2, HotBytes: 2}) {
		t.Fatalf("%+v", usage)
	}
}

func TestAnOutcomeThatCannotBeLearnedIsCalledUnknown(t *testing.T) {
	for _, cause := range []error{kv.ErrOutcomeUnknown, errors.New("no leader")} {
		synctest.Test(t, func(t *testing.T) {
			f := newFixture(t)
			var fail func(func() error) error
			fail = func(func() error) error { f.store.next = fail; return cause }
			f.store.next = fail
			blob := newBlob(2)
			if err := f.PutObject(f.ctx, f.bucket, objectOf("key", blob), blob, nil); !errors.Is(err, ErrOutcomeUnknown) {
				t.Fatal(err)
			}
		})
	}
}

func TestACopySharesItsBlobUntilTheLastNameGoes(t *testing.T) {
	f := newFixture(t)
	blob := f.put("source", 5)
	f.must(f.PutObject(f.ctx, f.bucket, objectOf("copy", blob), nil, nil))
	f.must(f.PutObject(f.ctx, f.bucket, objectOf("copy", blob), nil, nil))
	f.must(f.delete("source"))
	if usage := f.usage(); usage.HotBytes != 5 || usage.QueuedBytes != 0 {
		t.Fatalf("%+v", usage)
	}
	f.must(f.delete("copy"))
	if usage := f.usage(); usage != (Usage{QueuedBytes: 5}) {
		t.Fatalf("%+v", usage)
	}
}

func TestACopyCannotReviveABlobWithNoReferences(t *testing.T) {
	f := newFixture(t)
	blob := f.put("source", 5)
	f.store.race(func() { f.must(f.delete("source")) })
	if err := f.PutObject(f.ctx, f.bucket, objectOf("copy", blob), nil, nil); !errors.Is(err, ErrReplaced) {
		t.Fatal(err)
	}
}

func TestABlobIsEitherNamedOrAnOrphanNeverBoth(t *testing.T) {
	f := newFixture(t)
	named, queued, inTime, late := f.put("named", 1), f.put("queued", 1), newBlob(1), newBlob(1)
	f.must(f.delete("queued"))
	for epoch := range SweepPeriod(OrphanPeriods - 1) {
		f.must(f.AdvancePeriod(f.ctx, epoch))
		f.must(f.AdvancePeriod(f.ctx, epoch))
	}
	all := []Place{named.Place(), queued.Place(), inTime.Place(), late.Place(), {ID: NewBlobID(1), Table: HotTable}}
	if orphans, err := f.Orphans(f.ctx, all); err != nil || len(orphans) != 0 {
		t.Fatalf("too early: %v, %v", orphans, err)
	}
	f.must(f.PutObject(f.ctx, f.bucket, objectOf("in time", inTime), inTime, nil))

	f.store.race(func() {
		f.must(f.AdvancePeriod(f.ctx, OrphanPeriods-1))
		if orphans, err := f.Orphans(f.ctx, all); err != nil || len(orphans) != 1 || orphans[0] != late.Place() {
			t.Errorf("orphans: %v, %v", orphans, err)
		}
	})
	if err := f.PutObject(f.ctx, f.bucket, objectOf("late", late), late, nil); !errors.Is(err, ErrBlobTooOld) {
		t.Fatal(err)
	}
}

func TestTheBooksBalanceAfterConcurrentChanges(t *testing.T) {
	f, seed := newFixture(t), seeded.Seed(t)
	var workers sync.WaitGroup
	for worker := range uint64(8) {
		workers.Go(func() {
			random := rand.New(rand.NewPCG(seed, worker))
			for range 200 {
				err := f.randomChange(random)
				if err != nil && !errors.Is(err, ErrNoSuchKey) && !errors.Is(err, ErrReplaced) {
					t.Error(err)
				}
			}
		})
	}
	workers.Wait()
	if f.usage().QueuedBytes == 0 {
		t.Fatal("nothing was ever replaced")
	}
}

func (f *fixture) randomChange(random *rand.Rand) error {
	key, size := fmt.Sprint(random.IntN(4)), 1+random.Int64N(100)
	switch random.IntN(4) {
	case 0:
		blob := newBlob(size)
		return f.PutObject(f.ctx, f.bucket, objectOf(key, blob), blob, nil)
	case 1:
		return f.delete(key)
	case 2:
		upload := &Upload{Key: key}
		err := errors.Join(f.CreateUpload(f.ctx, f.bucket, upload), f.putPart(upload, 1, size), f.putPart(upload, 1+random.IntN(2), size))
		if err == nil {
			_, err = f.CompleteUpload(f.ctx, f.bucket, key, upload.ID, assembleAll, nil)
		}
		return err
	}
	object, err := f.Object(f.ctx, f.bucket, key, nil)
	if err == nil {
		err = f.LoadParts(f.ctx, object)
	}
	if err != nil {
		return err
	}
	object.Key = fmt.Sprint(random.IntN(4))
	return f.PutObject(f.ctx, f.bucket, object, nil, nil)
}
