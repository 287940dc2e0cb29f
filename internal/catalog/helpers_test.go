package catalog

import (
	"context"
	"maps"
	"math"
	"testing"

	"github.com/flatstore/flatstore/internal/kv"
	"github.com/flatstore/flatstore/internal/kv/kvtest"
)

// A scriptedStore lets a test step in around the next commit.
type scriptedStore struct {
	kv.Store
	next func(commit func() error) error
}

func (s *scriptedStore) Commit(ctx context.Context, txn *kv.Txn) (revision kv.Revision, err error) {
	script := s.next
	if script == nil {
		return s.Store.Commit(ctx, txn)
	}
	s.next = nil
	err = script(func() error {
		revision, err = s.Store.Commit(ctx, txn)
		return err
	})
	return revision, err
}

// race runs rival between the next transaction's read and its commit.
func (s *scriptedStore) race(rival func()) {
	s.next = func(commit func() error) error {
		rival()
		return commit()
	}
}

// A fixture is a catalog with one bucket. Its books are audited when the test ends.
type fixture struct {
	*Catalog
	t      *testing.T
	ctx    context.Context
	store  *scriptedStore
	bucket *Bucket
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{t: t, ctx: context.WithoutCancel(t.Context()), store: &scriptedStore{Store: kvtest.NewMemory()}}
	f.Catalog = New(f.store)
	var err error
	f.bucket, err = f.CreateBucket(f.ctx, Bucket{Name: "bucket", Owner: "root"}, nil)
	f.must(err)
	t.Cleanup(f.audit)
	return f
}

func (f *fixture) must(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

func newBlob(size int64) *Blob { return &Blob{ID: NewBlobID(0), Size: size} }

func objectOf(key string, blob *Blob) *Object {
	return &Object{Summary: Summary{Key: key, Size: blob.Size}, Parts: []Part{{Size: blob.Size, Blob: blob.ID}}}
}

func (f *fixture) put(key string, size int64) *Blob {
	f.t.Helper()
	blob := newBlob(size)
	f.must(f.PutObject(f.ctx, f.bucket, objectOf(key, blob), blob, nil))
	return blob
}

func (f *fixture) delete(key string) error {
	_, err := f.DeleteObject(f.ctx, f.bucket, Deletion{Key: key})
	return err
}

func (f *fixture) upload(key string) *Upload {
	f.t.Helper()
	upload := &Upload{Key: key}
	f.must(f.CreateUpload(f.ctx, f.bucket, upload))
	return upload
}

func (f *fixture) putPart(upload *Upload, number int, size int64) error {
	blob := newBlob(size)
	return f.PutPart(f.ctx, f.bucket, upload, &Part{Number: number, Size: size, Blob: blob.ID}, blob)
}

// assembleAll stands in for the MD5 with the number of parts.
func assembleAll(_ *Upload, parts []Part) (*Object, error) {
	object := &Object{Summary: Summary{MD5: [16]byte{byte(len(parts))}}, Parts: parts}
	for _, part := range parts {
		object.Size += part.Size
	}
	return object, nil
}

func (f *fixture) usage() Usage {
	f.t.Helper()
	usage, err := f.Usage(f.ctx)
	f.must(err)
	return usage
}

func (f *fixture) each(space byte, visit func(kv.Entry)) {
	f.must(f.scan(f.ctx, []byte{space}, func(entries []kv.Entry) error {
		for _, entry := range entries {
			visit(entry)
		}
		return nil
	}))
}

// audit recounts every reference and counter from the records.
func (f *fixture) audit() {
	var want Usage
	references, manifests := map[BlobID]int64{}, 0
	indexed, live := map[string]int{}, map[Place]int64{}
	count := func(parts ...Part) {
		for _, part := range parts {
			want.ObjectBytes += part.Size
			references[part.Blob]++
		}
	}
	f.each(objectSpace, func(entry kv.Entry) {
		object, err := decodeObject(entry)
		f.must(err)
		f.must(f.LoadParts(f.ctx, object))
		count(object.Parts...)
		want.Objects++
		manifests += min(object.PartCount, 1)
	})
	f.each(manifestSpace, func(kv.Entry) { manifests-- })
	f.each(uploadSpace, func(entry kv.Entry) {
		upload, err := decodeUpload(entry)
		f.must(err)
		parts, _, err := f.Parts(f.ctx, upload, 0, MaxParts)
		f.must(err)
		count(parts...)
	})
	f.each(blobSpace, func(entry kv.Entry) {
		blob, recorded, err := decodeBlob(entry)
		f.must(err)
		if recorded != references[blob.ID] {
			f.t.Errorf("blob %x records %d references and has %d", blob.ID, recorded, references[blob.ID])
		}
		delete(references, blob.ID)
		if blob.Warm == nil {
			want.HotBytes += blob.Size
			indexed[string(hotKey(blob))]++
		} else {
			want.WarmBytes += blob.Size
			indexed[string(memberKey(blob.Warm))]++
			live[blob.Warm.Volume] += blob.Warm.Length
		}
	})
	f.each(hotSpace, func(entry kv.Entry) { indexed[string(entry.Key)]-- })
	f.each(coldSpace, func(entry kv.Entry) { indexed[string(entry.Key)]-- })
	f.each(memberSpace, func(entry kv.Entry) { indexed[string(entry.Key)]-- })
	f.must(f.Volumes(f.ctx, func(volumes []Volume) error {
		for _, volume := range volumes {
			live[volume.Place] -= volume.LiveBytes
			want.DeadBytes += volume.Size - volume.LiveBytes
		}
		return nil
	}))
	f.must(f.Released(f.ctx, 0, math.MaxUint64, func(places []Place) error {
		for _, place := range places {
			if place.Table == HotTable {
				want.QueuedBytes += place.Size
			} else {
				want.DeadBytes += place.Size
			}
		}
		return nil
	}))
	maps.DeleteFunc(indexed, func(_ string, n int) bool { return n == 0 })
	maps.DeleteFunc(live, func(_ Place, n int64) bool { return n == 0 })
	if len(indexed)+len(live) > 0 {
		f.t.Errorf("the indexes are off by %v, and the volumes by %v", indexed, live)
	}
	if got := f.usage(); got != want || len(references) > 0 || manifests != 0 {
		f.t.Errorf("counted %+v, found %+v; %d blobs have no record; %d manifests missing", got, want, len(references), manifests)
	}
}
