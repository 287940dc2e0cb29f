package backup

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"testing"
	"time"

	"go.uber.org/goleak"
	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/cluster/wire/wiretest"
	"github.com/flatstore/flatstore/internal/meta/raftkv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A fixture is a real store and two disks in memory. The test takes the shipper's steps itself.
type fixture struct {
	host    fakeHost
	t       *testing.T
	dir     string
	store   *raftkv.Store
	cluster *wiretest.Cluster
	shipper *Shipper
	// commits has the revision of each write. The nth sets key n%3, and adds 1 to a counter.
	commits []kv.Revision
}

func newFixture(t *testing.T) *fixture {
	t.Parallel()
	f := &fixture{t: t, dir: t.TempDir(), cluster: wiretest.NewCluster(2)}
	f.open()
	t.Cleanup(func() { must(t, f.store.Close()) })
	return f
}

func (f *fixture) open() {
	var err error
	f.store, err = raftkv.Open(raftkv.Config{Dir: f.dir})
	must(f.t, err)
	f.shipper = NewShipper(f.store, &f.host, f.cluster.View(), zap.NewNop())
}

func (f *fixture) restart() {
	must(f.t, f.store.Close())
	f.open()
}

func (f *fixture) write(valueBytes int) {
	txn, n := kvtest.Begin(f.t, f.store), len(f.commits)
	txn.Put(fmt.Append(nil, "K", n%3), append(fmt.Appendf(nil, "%08d", n), seeded.Bytes(uint64(n), valueBytes)...))
	txn.Add([]byte("writes"), 1)
	f.commits = append(f.commits, kvtest.Commit(f.t, f.store, txn))
}

// ship is a term that ends once it has caught up.
func (f *fixture) ship() error {
	f.shipper.writeTimeout, f.shipper.noSnapshotBefore = time.Millisecond, time.Time{}
	return f.shipper.inSession(f.t.Context(), func(t *session, ctx context.Context) error {
		if err := t.step(ctx); err != nil || t.snapshot == nil {
			return err
		}
		shipped := t.shipLog(ctx)
		if err := <-t.snapshot; err != nil {
			return fmt.Errorf("%w: %w", errSnapshot, err)
		}
		if shipped != nil {
			return shipped
		}
		return t.shipLog(ctx)
	})
}

func (f *fixture) inventoryStore() *inventoryStore {
	b, err := openInventory(f.t.Context(), f.store)
	must(f.t, err)
	return b
}

func (f *fixture) free() {
	blobs, b := writeonce.New(f.cluster.View(), writeonce.Options{}), f.inventoryStore()
	defer blobs.Close()
	all, err := b.free(f.t.Context(), blobs)
	must(f.t, err)
	if all {
		must(f.t, b.update(f.t.Context(), releaseIfEmpty))
	}
}

func (f *fixture) failWrites(err func() error) {
	for _, disk := range f.cluster.Disks {
		disk.Before(func(op wiretest.Op) error {
			if op == wiretest.Write {
				return err()
			}
			return nil
		})
	}
}

func never() error { return nil }

type witness struct{ *wiretest.Disk }

func (witness) Inventory(context.Context) (*wire.DiskInventory, error) {
	return nil, errors.ErrUnsupported
}

// restore reads one disk, less the tracts that hide picks. It checks that the state is
// that of some revision, which it returns.
func (f *fixture) restore(hide func(model.TractID) bool) (kv.Revision, Outcome, error) {
	f.t.Helper()
	var archive Archive
	page, err := f.cluster.Disks[0].ListTracts(f.t.Context(), 0)
	must(f.t, err)
	for _, tract := range page.Tracts {
		if hide == nil || !hide(tract.ID) {
			archive.Add(witness{f.cluster.Disks[0]}, []model.TractInfo{tract})
		}
	}
	builder, err := raftkv.NewBuilder(raftkv.Config{Dir: filepath.Join(f.t.TempDir(), "restored")})
	must(f.t, err)
	defer func() { must(f.t, builder.Close()) }()
	outcome, err := archive.Restore(f.t.Context(), builder)
	if err != nil {
		return 0, outcome, err
	}
	revision, writes := builder.Point().Revision, 0
	for writes < len(f.commits) && f.commits[writes] <= revision {
		writes++
	}
	if got := kvtest.Counter(f.t, builder, "writes"); got != int64(writes) {
		f.t.Fatalf("revision %d has %d writes, want %d", revision, got, writes)
	}
	for n := max(0, writes-3); n < writes; n++ {
		if got := kvtest.Get(f.t, builder, fmt.Sprint("K", n%3)); string(got.Value[:8]) != fmt.Sprintf("%08d", n) || got.Revision != f.commits[n] {
			f.t.Fatalf("write %d came back as %.8s at revision %d", n, got.Value, got.Revision)
		}
	}
	return revision, outcome, nil
}

func (f *fixture) expectAllRestored() {
	f.t.Helper()
	revision, outcome, err := f.restore(nil)
	if err != nil || outcome.Gap != nil || revision < f.commits[len(f.commits)-1] {
		f.t.Fatalf("restored revision %d of %d: %+v, %v", revision, f.commits[len(f.commits)-1], outcome, err)
	}
}

// expectNoStrays frees what is doomed, and then finds nothing on the disks that the inventory lacks.
func (f *fixture) expectNoStrays() {
	f.t.Helper()
	f.free()
	recorded := map[name]int{}
	for _, s := range f.inventoryStore().inventory().streams {
		recorded[s.name] = s.tracts
	}
	for _, disk := range f.cluster.Disks {
		for _, id := range disk.IDs() {
			if int(id.Tract) >= recorded[name(id.Blob)] {
				f.t.Fatalf("tract %s is in no stream", id)
			}
		}
	}
}

// A fakeHost has a verified store, in which deletes wait, unless a test says otherwise.
type fakeHost struct {
	unverified       error
	nothingIsDeleted bool
}

func (h *fakeHost) CheckVerified(context.Context) error          { return h.unverified }
func (h *fakeHost) WaitsForBackup(context.Context) (bool, error) { return !h.nothingIsDeleted, nil }
