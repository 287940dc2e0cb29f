package objects

import (
	"bytes"
	"context"
	"io"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
	"github.com/flatstore/flatstore/internal/cluster/wire/wiretest"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/meta/keyring"
)

// A watchedStore counts commits, and can lose their answers.
type watchedStore struct {
	kv.Store
	commits   atomic.Int64
	forgetful atomic.Bool
	// inspect, if set, sees every transaction.
	inspect func(*kv.Txn)
}

func (s *watchedStore) Commit(ctx context.Context, txn *kv.Txn) (kv.Revision, error) {
	s.commits.Add(1)
	if s.inspect != nil {
		s.inspect(txn)
	}
	revision, err := s.Store.Commit(ctx, txn)
	if s.forgetful.Load() {
		return 0, kv.ErrOutcomeUnknown
	}
	return revision, err
}

// A fixture is a catalog with one bucket, and two disks. Use it in a synctest bubble.
type fixture struct {
	t       *testing.T
	store   *watchedStore
	catalog *catalog.Catalog
	cluster *wiretest.Cluster
	bucket  *catalog.Bucket
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{t: t, store: &watchedStore{Store: kvtest.NewMemory()}, cluster: wiretest.NewCluster(2)}
	f.catalog = catalog.New(f.store)
	var err error
	f.bucket, err = f.catalog.CreateBucket(t.Context(), catalog.Bucket{Name: "bucket", Owner: "root"}, nil)
	f.must(err)
	return f
}

// gateway starts a Store with the default durations. Crash stops its background work.
func (f *fixture) gateway() (store *Store, crash func()) {
	return f.gatewayWith(f.catalog, writeonce.New(f.cluster.View(), writeonce.Options{}), Config{})
}

func (f *fixture) gatewayWith(names *catalog.Catalog, blobs *writeonce.Client, config Config) (store *Store, crash func()) {
	config.Keyring = keyring.New(names, "master", "")
	store = New(names, blobs, config)
	ctx, stop := context.WithCancel(f.t.Context())
	var running sync.WaitGroup
	running.Go(func() { store.Run(ctx) })
	crash = func() { stop(); running.Wait() }
	f.t.Cleanup(func() { crash(); blobs.Close() })
	return store, crash
}

func (f *fixture) must(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

func contentOf(data []byte) Content {
	return Content{Body: bytes.NewReader(data), Size: int64(len(data))}
}

func (f *fixture) put(store *Store, key string, data []byte) {
	f.t.Helper()
	f.must(store.Put(f.t.Context(), f.bucket, named(key), contentOf(data), nil))
}

func named(key string) *catalog.Object { return &catalog.Object{Summary: catalog.Summary{Key: key}} }

func (f *fixture) delete(key string) {
	f.t.Helper()
	_, err := f.catalog.DeleteObject(f.t.Context(), f.bucket, catalog.Deletion{Key: key})
	f.must(err)
}

func whole(object *catalog.Object) Span { return Span{Length: object.Size} }

// open begins a GET of the span that choose picks.
func (f *fixture) open(store *Store, key string, choose func(*catalog.Object) Span) (reader *Reader) {
	f.t.Helper()
	f.must(f.catalog.WithObject(f.t.Context(), f.bucket, key, nil, func(object *catalog.Object, err error) error {
		if err == nil {
			reader, err = store.Open(f.t.Context(), object, choose(object), nil)
		}
		return err
	}))
	return reader
}

func (f *fixture) expect(reader *Reader, want []byte) {
	f.t.Helper()
	defer reader.Close()
	if got, err := io.ReadAll(reader); err != nil || !bytes.Equal(got, want) {
		f.t.Fatalf("read %d bytes, want %d others; %v", len(got), len(want), err)
	}
}

// expectBlobs checks how many blobs of one tract are on the disks.
func (f *fixture) expectBlobs(when string, want int) {
	f.t.Helper()
	if got := f.cluster.Tracts(); got != want*len(f.cluster.Disks) {
		f.t.Fatalf("%s: %d tracts on %d disks, want %d on each", when, got, len(f.cluster.Disks), want)
	}
}
