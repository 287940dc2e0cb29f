package catalog

import (
	"errors"
	"testing"
)

func TestAPartThatLandsDuringCompleteIsSeen(t *testing.T) {
	for number, wantBytes := range map[int]int64{1: 20, 2: 30} {
		f := newFixture(t)
		upload := f.upload("key")
		f.must(f.putPart(upload, 1, 10))
		f.store.race(func() { f.must(f.putPart(upload, number, 20)) })
		if object, err := f.CompleteUpload(f.ctx, f.bucket, "key", upload.ID, assembleAll, nil); err != nil || object.Size != wantBytes {
			t.Fatalf("part %d: %+v, %v", number, object, err)
		}
	}
}

func TestAPartThatLandsAfterTheEndIsRefused(t *testing.T) {
	f := newFixture(t)
	upload := f.upload("key")
	f.store.race(func() { f.must(f.AbortUpload(f.ctx, f.bucket, "key", upload.ID)) })
	if err := f.putPart(upload, 1, 10); !errors.Is(err, ErrNoSuchUpload) {
		t.Fatal(err)
	}
}

func TestCompleteFreesPartsLeftOutAndCanBeRepeated(t *testing.T) {
	f := newFixture(t)
	upload := f.upload("key")
	f.must(errors.Join(f.putPart(upload, 1, 1), f.putPart(upload, 2, 2), f.putPart(upload, MaxParts, 4)))
	first := func(n int) Assembler {
		return func(upload *Upload, parts []Part) (*Object, error) { return assembleAll(upload, parts[:n]) }
	}
	for range 2 {
		object, err := f.CompleteUpload(f.ctx, f.bucket, "key", upload.ID, first(2), ifAbsent)
		if want := (Usage{Objects: 1, ObjectBytes: 3, HotBytes: 3, QueuedBytes: 4}); err != nil || object.PartCount != 2 || f.usage() != want {
			t.Fatalf("%+v, %+v, %v", object, f.usage(), err)
		}
	}
	if _, err := f.CompleteUpload(f.ctx, f.bucket, "key", upload.ID, first(1), nil); !errors.Is(err, ErrNoSuchUpload) {
		t.Fatalf("with other parts: %v", err)
	}
	f.put("key", 1)
	if _, err := f.CompleteUpload(f.ctx, f.bucket, "key", upload.ID, first(2), nil); !errors.Is(err, ErrNoSuchUpload) {
		t.Fatalf("after an overwrite: %v", err)
	}
}

func TestDeletingABucketFreesItsUploads(t *testing.T) {
	f := newFixture(t)
	f.must(f.putPart(f.upload("a"), 1, 1))
	f.store.race(func() { f.must(f.putPart(f.upload("b"), 1, 2)) })
	f.must(f.DeleteBucket(f.ctx, f.bucket))
	if usage := f.usage(); usage != (Usage{QueuedBytes: 3}) {
		t.Fatalf("%+v", usage)
	}
}

func TestUploadsListByKeyAndThenByAge(t *testing.T) {
	f := newFixture(t)
	later, first, second := f.upload("a\x01"), f.upload("a"), f.upload("a")
	f.upload("dir/é/x")
	query, afterID := ListQuery{Delimiter: "é", Limit: 1}, (*UploadID)(nil)
	for _, want := range []*Upload{first, second, later} {
		page, err := f.ListUploads(f.ctx, f.bucket, query, afterID)
		if err != nil || len(page.Items) != 1 || page.Items[0].ID != want.ID || !page.Truncated {
			t.Fatalf("after %q: %+v, %v", query.After, page, err)
		}
		query.After, afterID = page.Last, &want.ID
	}
	page, err := f.ListUploads(f.ctx, f.bucket, ListQuery{Delimiter: "é", After: "a", Limit: 9}, nil)
	if err != nil || len(page.Items) != 1 || len(page.Prefixes) != 1 || page.Prefixes[0] != "dir/é" || page.Truncated {
		t.Fatalf("%+v, %v", page, err)
	}
}
