package catalog

import (
	"context"
	"errors"
	"maps"
	"math"
	"testing"

	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
)

// A scriptedStore lets a test step in around the next commit.
type scriptedStore struct {
	kv.Store
	next func(commit func() error) error
	// beforeRead, if set, runs before each read.
	beforeRead func()
}

func (s *scriptedStore) Read(ctx context.Context, query kv.Query) (kv.Result, error) {
	if s.beforeRead != nil {
		s.beforeRead()
	}
	return s.Store.Read(ctx, query)
}

// interrupt runs rival before the nth read from now, or else before the next commit.
func (s *scriptedStore) interrupt(n int, rival func()) {
	once := func() {
		s.next, s.beforeRead = nil, nil
		rival()
	}
	s.race(once)
	s.beforeRead = func() {
		n--
		if n < 0 {
			once()
		}
	}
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

// configure changes the bucket's settings, and looks it up again.
func (f *fixture) configure(alter func(*Settings)) {
	f.t.Helper()
	f.must(f.tryConfigure(alter))
	bucket, err := f.Bucket(f.ctx, f.bucket.Name)
	f.must(err)
	f.bucket = bucket
}

func (f *fixture) tryConfigure(alter func(*Settings)) error {
	return f.UpdateBucket(f.ctx, f.bucket, func(settings *Settings) error {
		alter(settings)
		return nil
	})
}

func (f *fixture) setVersioning(state Versioning) {
	f.t.Helper()
	f.configure(func(settings *Settings) { settings.Versioning = state })
}

func (f *fixture) putVersion(key string, size int64, lock Lock) (*Object, error) {
	blob := newBlob(size)
	object := objectOf(key, blob)
	object.Lock = lock
	return object, f.PutObject(f.ctx, f.bucket, object, blob, nil)
}

func (f *fixture) erase(key string, id VersionID, bypassGovernance bool) error {
	_, err := f.DeleteObject(f.ctx, f.bucket, Deletion{Key: key, Version: &id, BypassGovernance: bypassGovernance})
	return err
}

func (f *fixture) versions() (versions []*Object) {
	f.t.Helper()
	f.must(f.WalkVersions(f.ctx, f.bucket, "", "", func(page []*Object) error {
		versions = append(versions, page...)
		return nil
	}))
	return versions
}

func (f *fixture) expectError(what string, err, want error) {
	f.t.Helper()
	if !errors.Is(err, want) {
		f.t.Fatalf("%s: %v, want %v", what, err, want)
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

// auditStacks checks how each key's versions lie in their spaces, and visits those that are no markers.
func (f *fixture) auditStacks(visit func(*Object)) {
	current, above, nulls := map[string]*Object{}, map[string]*Object{}, map[string]VersionID{}
	for _, space := range []byte{objectSpace, versionSpace} {
		f.each(space, func(entry kv.Entry) {
			version, err := decodeObject(entry)
			f.must(err)
			name := string(entry.Key[1:bucketPrefixBytes]) + version.Key
			switch newer := above[name]; {
			case newer == nil && version.Marker != (space == versionSpace):
				f.t.Errorf("the newest version of %q is in the wrong space", version.Key)
			case newer != nil && !version.Version.olderThan(newer.Version):
				f.t.Errorf("the versions of %q are out of order", version.Key)
			}
			above[name] = version
			if space == objectSpace {
				current[name] = version
			} else if version.Version.IsNull() {
				if _, twice := nulls[name]; twice || current[name] != nil && current[name].Version.IsNull() {
					f.t.Errorf("%q has two null versions", version.Key)
				}
				nulls[name] = version.Version
			}
			if !version.Marker {
				visit(version)
			}
		})
	}
	pointers := map[string]VersionID{}
	f.each(nullSpace, func(entry kv.Entry) {
		id, err := decodeNullPointer(entry)
		f.must(err)
		pointers[string(entry.Key[1:])] = *id
	})
	if !maps.Equal(pointers, nulls) {
		f.t.Errorf("null versions are at %x, and said to be at %x", nulls, pointers)
	}
}

// auditBuckets compares each bucket's counters with what was found in it.
func (f *fixture) auditBuckets(counters map[string]int64) {
	buckets, err := f.Buckets(f.ctx)
	f.must(err)
	for _, bucket := range buckets {
		got, err := f.BucketUsage(f.ctx, bucket)
		want := Quota{Bytes: counters[string(bucketKey(sizeCounter, bucket.ID, ""))], Objects: counters[string(bucketKey(objectCounter, bucket.ID, ""))]}
		if err != nil || got != want {
			f.t.Errorf("%s: counted %+v, found %+v: %v", bucket.Name, got, want, err)
		}
	}
}

// audit recounts every reference and counter from the records.
func (f *fixture) audit() {
	var want Usage
	references, manifests := map[BlobID]int64{}, 0
	indexed, live := map[string]int{}, map[Place]int64{}
	counters := map[string]int64{}
	count := func(key []byte, parts ...Part) {
		for _, part := range parts {
			want.ObjectBytes += part.Size
			counters[string(sizeCounter)+string(key[1:bucketPrefixBytes])] += part.Size
			if part.Blob != (BlobID{}) {
				references[part.Blob]++
			}
		}
	}
	f.auditStacks(func(object *Object) {
		f.must(f.LoadParts(f.ctx, object))
		count(object.record.Key, object.Parts...)
		want.Objects++
		counters[string(objectCounter)+string(object.record.Key[1:bucketPrefixBytes])]++
		manifests += min(object.PartCount, 1)
	})
	f.each(manifestSpace, func(kv.Entry) { manifests-- })
	f.each(uploadSpace, func(entry kv.Entry) {
		upload, err := decodeUpload(entry)
		f.must(err)
		parts, _, err := f.Parts(f.ctx, upload, 0, MaxParts)
		f.must(err)
		count(entry.Key, parts...)
	})
	f.auditBuckets(counters)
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
	f.each(packSoonSpace, func(entry kv.Entry) { indexed[string(entry.Key)]-- })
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
