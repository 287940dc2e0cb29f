package warm

import (
	"bytes"
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
	"github.com/flatstore/flatstore/internal/cluster/wire/wiretest"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/meta/keyring"
	"github.com/flatstore/flatstore/internal/object/objects"
	"github.com/flatstore/flatstore/internal/object/places"
)

const (
	grace     = time.Minute
	orphanAge = 10 * grace
	// What has been released is gone after collected, and what has no name after swept.
	collected, swept = 2 * grace, 3 * orphanAge
	// blobBytes is the usual size of an object, and three fill a volume.
	blobBytes = 3000
)

// A fixture is a cluster with three copies, and a gateway that serves one bucket,
// collects and sweeps. Packers are processes of their own.
type fixture struct {
	t       *testing.T
	ctx     context.Context
	store   kv.Store
	cluster *wiretest.Cluster
	catalog *catalog.Catalog
	blobs   *writeonce.Client
	gateway *objects.Store
	bucket  *catalog.Bucket

	// want has the bytes of every key that was ever written, or nil if it has been deleted.
	want   map[string][]byte
	writes uint64
	// sites has their names, if there are several.
	sites []string
	// details are those of the objects that are written from now on.
	details catalog.Details
}

// simulate runs a test on a simulated clock, and audits what it leaves.
func simulate(t *testing.T, disks int, test func(*fixture)) {
	synctest.Test(t, func(t *testing.T) {
		f := &fixture{t: t, ctx: t.Context(), store: kvtest.NewMemory(), cluster: wiretest.NewCluster(disks), want: map[string][]byte{}}
		f.cluster.SetReplicas(3)
		f.catalog, f.blobs = catalog.New(f.store), writeonce.New(f.cluster.View(), writeonce.Options{})
		f.gateway = objects.New(f.catalog, f.blobs, objects.Config{Grace: grace, OrphanAge: orphanAge, Keyring: keyring.New(f.catalog, "master", "")})
		t.Cleanup(f.blobs.Close)
		var err error
		f.bucket, err = f.catalog.CreateBucket(f.ctx, catalog.Bucket{Name: "bucket", Owner: "root"}, nil)
		f.must(err)
		f.start(f.gateway.Run)
		test(f)
		f.audit(collected)
	})
}

// start runs a job until stop is called, or the test ends.
func (f *fixture) start(job func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(f.ctx)
	var running sync.WaitGroup
	running.Go(func() { job(ctx) })
	stop = func() { cancel(); running.Wait() }
	f.t.Cleanup(stop)
	return stop
}

func (f *fixture) must(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

func direct(request func() error) error { return request() }

// A gatedStore's commits go on without their caller, as those in a log do.
type gatedStore struct {
	kv.Store
	reads, commits wiretest.Gate
}

func (s gatedStore) Read(ctx context.Context, query kv.Query) (result kv.Result, err error) {
	err = s.reads(func() (err error) {
		result, err = s.Store.Read(ctx, query)
		return err
	})
	return result, err
}

func (s gatedStore) Commit(ctx context.Context, txn *kv.Txn) (revision kv.Revision, err error) {
	err = s.commits(func() (err error) {
		revision, err = s.Store.Commit(context.WithoutCancel(ctx), txn)
		return err
	})
	return revision, err
}

// packer starts a process whose commits pass one gate, and all its other requests another.
func (f *fixture) packer(commits, others wiretest.Gate, config Config) *Tier {
	blobs := writeonce.New(f.cluster.ViewThrough(others), writeonce.Options{})
	f.t.Cleanup(blobs.Close)
	return f.tier(gatedStore{f.store, others, commits}, blobs, config)
}

func (f *fixture) tier(store kv.Store, blobs *writeonce.Client, config Config) *Tier {
	config.NoteWrite = f.gateway.NoteWrite
	tier := New(catalog.New(store), blobs, config)
	tier.volumeBytes = 3 * blobBytes
	return tier
}

func (f *fixture) tryRun(options Options) (Progress, error) {
	return f.tier(f.store, f.blobs, Config{}).RunOnce(f.ctx, options, func(Progress) {})
}

func (f *fixture) run() Progress {
	f.t.Helper()
	progress, err := f.tryRun(Options{})
	f.must(err)
	return progress
}

func (f *fixture) content(size int) ([]byte, objects.Content) {
	f.writes++
	data := seeded.Bytes(f.writes, size)
	return data, objects.Content{Body: bytes.NewReader(data), Size: int64(size)}
}

// put writes objects, each older than the next.
func (f *fixture) put(size int, keys ...string) {
	f.t.Helper()
	for _, key := range keys {
		data, content := f.content(size)
		f.must(f.gateway.Put(f.ctx, f.bucket, &catalog.Object{Summary: catalog.Summary{Key: key}, Details: f.details}, content, nil))
		f.want[key] = data
		time.Sleep(time.Millisecond)
	}
}

func (f *fixture) delete(keys ...string) {
	f.t.Helper()
	for _, key := range keys {
		_, err := f.catalog.DeleteObject(f.ctx, f.bucket, catalog.Deletion{Key: key})
		f.must(err)
		f.want[key] = nil
	}
}

func (f *fixture) copy(from, to string) {
	f.t.Helper()
	f.must(f.withObject(from, func(object *catalog.Object) error {
		object.Key = to
		return f.catalog.PutObject(f.ctx, f.bucket, object, nil, nil)
	}))
	f.want[to] = f.want[from]
}

// withObject calls use on a key's current version, with its parts loaded.
func (f *fixture) withObject(key string, use func(*catalog.Object) error) error {
	return f.catalog.WithObject(f.ctx, f.bucket, key, nil, func(object *catalog.Object, err error) error {
		if err == nil {
			err = f.catalog.LoadParts(f.ctx, object)
		}
		if err != nil {
			return err
		}
		return use(object)
	})
}

func (f *fixture) get(key string, span objects.Span) (reader *objects.Reader, err error) {
	err = f.withObject(key, func(object *catalog.Object) error {
		reader, err = f.gateway.Open(f.ctx, object, span, nil)
		return err
	})
	return reader, err
}

// open begins a GET of a range. Finish reads it, and expects the bytes that the key had then.
func (f *fixture) open(key string, offset, length int) (finish func()) {
	f.t.Helper()
	want := f.want[key][offset:][:length]
	reader, err := f.get(key, objects.Span{Offset: int64(offset), Length: int64(length)})
	f.must(err)
	return func() {
		f.t.Helper()
		defer reader.Close()
		if got, err := io.ReadAll(reader); err != nil || !bytes.Equal(got, want) {
			f.t.Fatalf("%s: read %d bytes at %d, want %d others: %v", key, len(got), offset, length, err)
		}
	}
}

// blobsOf returns the records of a key's blobs.
func (f *fixture) blobsOf(key string) []catalog.Blob {
	f.t.Helper()
	var ids []catalog.BlobID
	f.must(f.withObject(key, func(object *catalog.Object) error {
		for _, part := range object.Parts {
			ids = append(ids, part.Blob)
		}
		return nil
	}))
	blobs, err := f.catalog.Blobs(f.ctx, ids)
	f.must(err)
	return blobs
}

func (f *fixture) usage() catalog.Usage {
	f.t.Helper()
	usage, err := f.catalog.Usage(f.ctx)
	f.must(err)
	return usage
}

// spread deals the disks out to sites.
func (f *fixture) spread(sites ...string) {
	f.sites = sites
	f.cluster.SetSites(sites...)
}

// cutOff takes a site's disks away.
func (f *fixture) cutOff(site string) (mend func()) {
	for _, disk := range f.cluster.Site(site) {
		disk.SetDown(true)
	}
	return func() {
		for _, disk := range f.cluster.Site(site) {
			disk.SetDown(false)
		}
	}
}

// expectObjects checks that nothing is lost, even with any one site gone, and nothing has come back.
func (f *fixture) expectObjects() {
	f.t.Helper()
	f.readObjects()
	if f.depleted() {
		return // One is as good as gone already.
	}
	for _, site := range f.sites {
		mend := f.cutOff(site)
		f.readObjects()
		mend()
	}
}

func (f *fixture) readObjects() {
	f.t.Helper()
	for key, want := range f.want {
		if want != nil {
			f.open(key, 0, len(want))()
		} else if _, err := f.catalog.Object(f.ctx, f.bucket, key, nil); !errors.Is(err, catalog.ErrNoSuchKey) {
			f.t.Fatalf("%s was deleted: %v", key, err)
		}
	}
}

// audit waits for the collector, or the sweeper too. The objects must then be as
// clients left them, and the catalog and the disks must have theirs and no more.
func (f *fixture) audit(wait time.Duration) {
	f.t.Helper()
	f.expectObjects()
	time.Sleep(wait)
	f.expectObjects()
	named := map[catalog.BlobID]catalog.Blob{}
	for key, data := range f.want {
		if data != nil {
			for _, blob := range f.blobsOf(key) {
				named[blob.ID] = blob
			}
		}
	}
	f.auditDisks(f.auditBooks(slices.Collect(maps.Values(named))))
}

// auditBooks recounts the catalog from the blobs that have names, and returns the places in use.
func (f *fixture) auditBooks(named []catalog.Blob) (inUse []catalog.Place) {
	f.t.Helper()
	got := f.usage()
	want := catalog.Usage{Objects: got.Objects, ObjectBytes: got.ObjectBytes}
	live, members, keys := map[catalog.Place]int64{}, map[catalog.Place]int{}, map[[32]byte]bool{{}: true}
	for _, blob := range named {
		if blob.Warm == nil {
			want.HotBytes, inUse = want.HotBytes+blob.Size, append(inUse, blob.Place())
			continue
		}
		if keys[blob.Warm.Key] {
			f.t.Fatalf("blob %x has no key of its own", blob.ID)
		}
		want.WarmBytes, keys[blob.Warm.Key] = want.WarmBytes+blob.Size, true
		live[blob.Place()] += blob.Warm.Length
		members[blob.Place()]++
		if blob.Warm.Redundancy.Exists() {
			want.CrossSiteBytes += blob.Size
		}
	}
	f.must(f.catalog.Volumes(f.ctx, func(volumes []catalog.Volume) error {
		for _, volume := range volumes {
			ids, err := f.catalog.Members(f.ctx, volume.ID)
			if err != nil || volume.LiveBytes != live[volume.Place] || len(ids) != members[volume.Place] {
				f.t.Fatalf("%+v lists %d blobs, and has %d in %d bytes: %v", volume, len(ids), members[volume.Place], live[volume.Place], err)
			}
			want.DeadBytes, inUse = want.DeadBytes+volume.Size-volume.LiveBytes, slices.Concat(inUse, volume.Redundancy.Places(), []catalog.Place{volume.Place})
			if volume.Redundancy.Exists() && !volume.Redundancy.Paired() {
				want.MirroredBytes += volume.Size
			}
		}
		return nil
	}))
	if got != want {
		f.t.Fatalf("counted %+v, found %+v", got, want)
	}
	return inUse
}

// auditDisks checks that the disks have all copies and shards of these places, and nothing else.
func (f *fixture) auditDisks(named []catalog.Place) {
	f.t.Helper()
	cells, err := f.blobs.Cells(f.ctx)
	f.must(err)
	inUse := map[writeonce.GUID]bool{}
	for _, place := range named {
		inUse[writeonce.GUID(place.ID)] = true
		if slices.ContainsFunc(cells, func(cell writeonce.Cell) bool { return uint16(cell.Table) == place.Table && cell.Depleted != 0 }) {
			continue
		}
		if faults, err := f.blobs.Check(f.ctx, places.Blob(place), nil, false); err != nil || len(faults) > 0 {
			f.t.Fatalf("%+v: %+v, %v", place, faults, err)
		}
	}
	for _, disk := range f.cluster.Disks {
		for _, id := range disk.IDs() {
			if !inUse[id.Blob] {
				f.t.Fatalf("tract %s has leaked", id)
			}
		}
	}
}

// onDisks returns all tracts and shards, end to end.
func (f *fixture) onDisks() (all []byte) {
	for _, disk := range f.cluster.Disks {
		for _, id := range disk.IDs() {
			all = append(all, disk.Tract(id)...)
		}
	}
	return all
}
