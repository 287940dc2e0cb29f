package lifecycle

import (
	"context"
	"encoding/xml"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/jobs"
)

const warmAfter = 30 * day

// el writes an XML element.
func el(name string, content ...any) string {
	return fmt.Sprintf("<%s>%s</%[1]s>", name, fmt.Sprint(content...))
}

// rule writes an enabled rule.
func rule(filter string, actions ...any) string {
	return el("Rule", el("Status", "Enabled"), el("Filter", filter), fmt.Sprint(actions...))
}

func expireAfter(days int) string { return el("Expiration", el("Days", days)) }

func moveAfter(days int, class string) string {
	return el("Transition", el("Days", days), el("StorageClass", class))
}

func removeAfter(days int, more ...any) string {
	return el("NoncurrentVersionExpiration", el("NoncurrentDays", days), fmt.Sprint(more...))
}

func abortAfter(days int) string {
	return el("AbortIncompleteMultipartUpload", el("DaysAfterInitiation", days))
}

func tag(key, value string) string { return el("Tag", el("Key", key), el("Value", value)) }

const removeMarkers = "<Expiration><ExpiredObjectDeleteMarker>true</ExpiredObjectDeleteMarker></Expiration>"

func encode(t *testing.T, rules, minimumSize string) ([]byte, error) {
	t.Helper()
	var document struct{ Rule []Rule }
	must(t, xml.Unmarshal([]byte(el("All", rules)), &document))
	return Encode(document.Rule, minimumSize)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A watchedStore is the runners' way to the store.
type watchedStore struct {
	kv.Store
	commits, entriesRead atomic.Int64
	// before, if not nil, comes before every commit but those of leases and progress, and may fail it.
	before func() error
}

func (s *watchedStore) Read(ctx context.Context, query kv.Query) (kv.Result, error) {
	result, err := s.Store.Read(ctx, query)
	for _, page := range result.Pages {
		s.entriesRead.Add(int64(len(page.Entries)))
	}
	return result, err
}

func (s *watchedStore) Commit(ctx context.Context, txn *kv.Txn) (kv.Revision, error) {
	s.commits.Add(1)
	if space := txn.Writes[0].Key[0]; s.before != nil && space != 'L' && space != 'J' {
		if err := s.before(); err != nil {
			return 0, err
		}
	}
	return s.Store.Commit(ctx, txn)
}

// race runs rival between a runner's next decision and its commit.
func (s *watchedStore) race(rival func()) {
	var raced atomic.Bool
	s.before = func() error {
		if !raced.Swap(true) {
			rival()
		}
		return nil
	}
}

// A fixture is a catalog with one bucket, on a simulated clock that starts at noon.
type fixture struct {
	t       *testing.T
	ctx     context.Context
	store   *watchedStore
	catalog *catalog.Catalog
	bucket  *catalog.Bucket
	runner  *Runner
}

func simulate(t *testing.T, settings catalog.Settings, test func(*fixture)) {
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(12 * time.Hour)
		store := kvtest.NewMemory()
		f := &fixture{t: t, ctx: t.Context(), store: &watchedStore{Store: store}, catalog: catalog.New(store)}
		f.use("bucket", settings)
		f.runner = f.newRunner()
		test(f)
	})
}

func versioned() catalog.Settings { return catalog.Settings{Versioning: catalog.Versioned} }

// use makes a bucket, and the one that the other methods act on.
func (f *fixture) use(name string, settings catalog.Settings) {
	var err error
	f.bucket, err = f.catalog.CreateBucket(f.ctx, catalog.Bucket{Name: name, Owner: "root", Settings: settings}, nil)
	must(f.t, err)
}

func (f *fixture) newRunner() *Runner { return New(catalog.New(f.store), Config{WarmAfter: warmAfter}) }

func (f *fixture) setRules(rules ...string) {
	f.t.Helper()
	text, err := encode(f.t, strings.Join(rules, ""), NoSmallTransitions)
	must(f.t, err)
	must(f.t, f.catalog.SetDocument(f.ctx, f.bucket, catalog.LifecycleDocument, text, nil))
}

// put writes an object whose size, in units of smallBytes, tells it from the others of its key.
func (f *fixture) put(key string, size int64, changes ...func(*catalog.Object)) *catalog.Object {
	f.t.Helper()
	blob := &catalog.Blob{ID: catalog.NewBlobID(0), Size: size * smallBytes}
	object := &catalog.Object{Summary: catalog.Summary{Key: key, Size: blob.Size}, Parts: []catalog.Part{{Size: blob.Size, Blob: blob.ID}}}
	for _, change := range changes {
		change(object)
	}
	must(f.t, f.catalog.PutObject(f.ctx, f.bucket, object, blob, nil))
	return object
}

func (f *fixture) putMany(prefix string, count int) {
	for i := range count {
		f.put(fmt.Sprintf("%s%05d", prefix, i), 1)
	}
}

func (f *fixture) delete(key string, version *catalog.VersionID) *catalog.Object {
	f.t.Helper()
	outcome, err := f.catalog.DeleteObject(f.ctx, f.bucket, catalog.Deletion{Key: key, Version: version})
	must(f.t, err)
	return outcome
}

func (f *fixture) blobOf(object *catalog.Object) catalog.Blob {
	f.t.Helper()
	blobs, err := f.catalog.Blobs(f.ctx, []catalog.BlobID{object.Parts[0].Blob})
	must(f.t, err)
	return blobs[0]
}

// pass lets days go by, and the runner catch up on each.
func (f *fixture) pass(days int) {
	f.t.Helper()
	for range days {
		time.Sleep(day)
		must(f.t, f.runner.CatchUp(f.ctx))
	}
}

// versions lists each as its key, then its size or x for a marker, then any class.
func (f *fixture) versions() (all []string) {
	f.t.Helper()
	must(f.t, f.catalog.WalkVersions(f.ctx, f.bucket, "", "", func(page []*catalog.Object) error {
		for _, version := range page {
			if version.Marker {
				all = append(all, version.Key+":x")
			} else {
				all = append(all, fmt.Sprintf("%s:%d%s", version.Key, version.Size/smallBytes, version.Class))
			}
		}
		return nil
	}))
	return all
}

// expect lets days pass, and then wants these versions.
func (f *fixture) expect(days int, want string) {
	f.t.Helper()
	f.pass(days)
	if got := strings.Join(f.versions(), " "); got != want {
		f.t.Fatalf("on %s: got %.200q, want %q", time.Now().UTC().Format(time.DateOnly), got, want)
	}
}

// newRunnerWithOwnLease returns a runner that no other runner's lease keeps out.
func (f *fixture) newRunnerWithOwnLease(name string) *Runner {
	r := f.newRunner()
	r.lease = jobs.NewLease(r.catalog, name, r.catalog.NewAgeTracker(leaseTime))
	return r
}
