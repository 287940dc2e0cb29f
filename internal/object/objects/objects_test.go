package objects

import (
	"errors"
	"testing"
	"testing/synctest"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/cluster/wire/wiretest"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

func TestTinyObjectsLiveInTheirRecord(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		store, _ := f.gateway()
		for _, size := range []int{0, MaxInlineBytes, MaxInlineBytes + 1} {
			f.expectBlobs("before", 0)
			f.put(store, "key", seeded.Bytes(1, size))
			f.expect(f.open(store, "key", whole), seeded.Bytes(1, size))
		}
		f.expectBlobs("after", 1)
	})
}

func TestSpansOfAMultipartObject(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, random, data := newFixture(t), seeded.Rand(t), seeded.Bytes(1, 30)
		store, _ := f.gateway()
		upload := &catalog.Upload{Key: "key"}
		f.must(f.catalog.CreateUpload(t.Context(), f.bucket, upload))
		for i, part := range [][]byte{{}, data[:10], data[10:11], {}, data[11:]} {
			_, err := store.PutPart(t.Context(), f.bucket, upload, i+1, contentOf(part))
			f.must(err)
		}
		_, err := f.catalog.CompleteUpload(t.Context(), f.bucket, "key", upload.ID,
			func(_ *catalog.Upload, parts []catalog.Part) (*catalog.Object, error) {
				return &catalog.Object{Summary: catalog.Summary{Size: 30}, Parts: parts}, nil
			}, nil)
		f.must(err)
		for range 200 {
			offset := random.Int64N(31)
			span := Span{offset, random.Int64N(31 - offset)}
			f.expect(f.open(store, "key", func(*catalog.Object) Span { return span }), data[offset:][:span.Length])
		}
	})
}

func TestDataIsDurableBeforeItHasAName(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		store, _ := f.gateway()
		f.cluster.Disks[1].Fail(base.ErrDiskFailed)
		if err := store.Put(t.Context(), f.bucket, named("key"), contentOf(make([]byte, 5000)), nil); !errors.Is(err, ErrUnavailable) {
			t.Fatal(err)
		}
		if _, err := f.catalog.Object(t.Context(), f.bucket, "key", nil); !errors.Is(err, catalog.ErrNoSuchKey) {
			t.Fatal(err)
		}
	})
}

func TestARefusedBlobIsDeletedAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		store, _ := f.gateway()
		content := contentOf(make([]byte, 5000))
		content.MD5 = make([]byte, 16)
		if err := store.Put(t.Context(), f.bucket, named("key"), content, nil); !errors.Is(err, ErrBadDigest) {
			t.Fatal(err)
		}
		f.cluster.Disks[0].Before(func(op wiretest.Op) error {
			if op == wiretest.Write {
				return f.catalog.DeleteBucket(t.Context(), f.bucket)
			}
			return nil
		})
		if err := store.Put(t.Context(), f.bucket, named("key"), contentOf(make([]byte, 5000)), nil); !errors.Is(err, catalog.ErrNoSuchBucket) {
			t.Fatal(err)
		}
		f.expectBlobs("after both", 0)
	})
}

func TestAnUnknownOutcomeKeepsTheBlob(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, data := newFixture(t), seeded.Bytes(1, 5000)
		store, _ := f.gateway()
		f.store.forgetful.Store(true)
		if err := store.Put(t.Context(), f.bucket, named("key"), contentOf(data), nil); !errors.Is(err, catalog.ErrOutcomeUnknown) {
			t.Fatal(err)
		}
		f.expect(f.open(store, "key", whole), data)
	})
}

func TestAGetThatLosesARaceReadsTheNextVersion(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, next := newFixture(t), seeded.Bytes(2, 6000)
		store, _ := f.gateway()
		f.put(store, "key", seeded.Bytes(1, 5000))
		f.expect(f.open(store, "key", func(object *catalog.Object) Span {
			if object.Size == 5000 {
				f.put(store, "key", next)
			}
			return whole(object)
		}), next)
	})
}

func TestCheckNamesDamagedObjectsAndUploads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		store, _ := f.gateway()
		f.put(store, "intact", make([]byte, 2000))
		f.put(store, "lost", make([]byte, 9000))
		upload := &catalog.Upload{Key: "at risk"}
		f.must(f.catalog.CreateUpload(t.Context(), f.bucket, upload))
		_, err := store.PutPart(t.Context(), f.bucket, upload, 1, contentOf(make([]byte, 5000)))
		f.must(err)
		f.cluster.Disks[0].Corrupt(4000)
		f.cluster.Disks[1].Corrupt(8000)

		for _, repair := range []bool{false, true} {
			found := map[string]Finding{}
			f.must(store.Check(t.Context(), repair, func(finding Finding) error { found[finding.Key] = finding; return nil }))
			risky := found["at risk"]
			if len(found) != 3 || len(found["intact"].Faults) != 0 || !found["lost"].Unreadable || risky.Unreadable ||
				risky.Upload != upload.ID.String() || (risky.Repaired == 1) != repair || (len(risky.Faults) == 0) != repair {
				t.Fatalf("repair %v: %+v", repair, found)
			}
		}
	})
}
