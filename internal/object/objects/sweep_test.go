package objects

import (
	"bytes"
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/view"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/cluster/wire/wiretest"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/tlt"
)

// leaveOrphan writes a blob that gets no name.
func (f *fixture) leaveOrphan(store *Store) {
	f.t.Helper()
	orphan := writeonce.Blob{GUID: writeonce.GUID(catalog.NewBlobID(0)), Table: writeonce.Hot, Size: 1}
	_, err := store.blobs.Write(f.t.Context(), orphan, bytes.NewReader([]byte{1}), nil)
	f.must(err)
}

// expectConcern wants exactly one, which has all the texts, or none if there are no texts.
func (f *fixture) expectConcern(store *Store, texts ...string) {
	f.t.Helper()
	concerns := store.Concerns()
	if len(concerns) != min(1, len(texts)) {
		f.t.Fatalf("concerns: %q", concerns)
	}
	for _, text := range texts {
		if !strings.Contains(concerns[0], text) {
			f.t.Fatalf("%q does not say %q", concerns[0], text)
		}
	}
}

func countListings(disk *wiretest.Disk) *atomic.Int64 {
	listings := new(atomic.Int64)
	disk.Before(func(op wiretest.Op) error {
		if op == wiretest.List {
			listings.Add(1)
		}
		return nil
	})
	return listings
}

// A hungDisk answers no delete or listing while hung is set.
type hungDisk struct {
	*wiretest.Disk
	hung atomic.Bool
}

func (d *hungDisk) wait(ctx context.Context) error {
	if d.hung.Load() {
		<-ctx.Done()
	}
	return ctx.Err()
}

func (d *hungDisk) ListTracts(ctx context.Context, cursor uint32) (wire.TractPage, error) {
	if err := d.wait(ctx); err != nil {
		return wire.TractPage{}, err
	}
	return d.Disk.ListTracts(ctx, cursor)
}

func (d *hungDisk) DeleteTracts(ctx context.Context, ids []model.TractID) error {
	if err := d.wait(ctx); err != nil {
		return err
	}
	return d.Disk.DeleteTracts(ctx, ids)
}

func TestASweepThatIsRefusedIsPostponed(t *testing.T) {
	for _, refuser := range []string{"an old catalog", "a foreign catalog"} {
		t.Run(refuser, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				f := newFixture(t)
				var allowed atomic.Bool
				ask := func(context.Context) error {
					if allowed.Load() {
						return nil
					}
					return errors.New(refuser)
				}
				config, options := Config{MaySweep: ask}, writeonce.Options{}
				if refuser == "a foreign catalog" {
					config.MaySweep, options.MayDelete = nil, func(ctx context.Context, _ *model.Layout) error { return ask(ctx) }
				}
				store, _ := f.gatewayWith(f.catalog, writeonce.New(f.cluster.View(), options), config)
				f.leaveOrphan(store)
				time.Sleep(2 * DefaultOrphanAge)
				f.expectBlobs("while it is refused", 1)
				f.expectConcern(store, "sweeping", refuser)
				if state, err := f.catalog.SweepState(t.Context()); err != nil || state.Swept != 0 {
					t.Fatalf("%+v, %v", state, err)
				}
				allowed.Store(true)
				time.Sleep(time.Hour)
				f.expectBlobs("once it is allowed", 0)
				f.expectConcern(store)
			})
		})
	}
}

func TestADeadDiskThatWasReplacedHoldsUpNoSweepAndIsSweptWhenItReturns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		store, _ := f.gateway()
		f.leaveOrphan(store)
		f.put(store, "deleted", make([]byte, 5000))
		listings, dead := countListings(f.cluster.Disks[0]), f.cluster.Disks[1]
		dead.SetDown(true)
		f.cluster.SetReplicas(1)
		f.delete("deleted")
		time.Sleep(4 * DefaultOrphanAge)
		if listings.Load() > 2 || len(f.cluster.Disks[0].IDs()) != 0 || len(dead.IDs()) != 2 {
			t.Fatalf("%d passes left %d tracts", listings.Load(), f.cluster.Tracts())
		}
		f.expectConcern(store)

		dead.SetDown(false)
		f.cluster.SetReplicas(2)
		time.Sleep(DefaultOrphanAge + 2*time.Hour)
		f.expectBlobs("after its return", 0)
	})
}

func TestAHungDiskHoldsUpOnlyItsOwnSweepAndDeletes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		first, second := &hungDisk{Disk: f.cluster.Disks[0]}, f.cluster.Disks[1]
		view := view.NewView(f.cluster.View().Metaserver(), nil)
		view.Attach(1, first)
		view.Attach(2, second)
		store, _ := f.gatewayWith(f.catalog, writeonce.New(view, writeonce.Options{}), Config{})
		f.leaveOrphan(store)
		f.put(store, "deleted", make([]byte, 5000))
		listings := countListings(second)
		first.hung.Store(true)

		f.delete("deleted")
		time.Sleep(10 * time.Minute)
		f.expectConcern(store, "deleted objects", tlt.DiskID(1).String(), "no answer")
		time.Sleep(DefaultOrphanAge + 6*time.Hour)
		if len(second.IDs()) != 0 || listings.Load() != 1 || len(store.Concerns()) != 2 {
			t.Fatalf("the healthy disk has %d tracts after %d passes: %q", len(second.IDs()), listings.Load(), store.Concerns())
		}
		first.hung.Store(false)
		time.Sleep(time.Hour)
		f.expectBlobs("once it answers", 0)
		f.expectConcern(store)
	})
}

func TestOnlyTheMarkersOfOrphansAreSwept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, backup := newFixture(t), model.TractID{Blob: tlt.GUID{15: 1}, Table: tlt.Hot}
		store, _ := f.gatewayWith(f.catalog, writeonce.New(f.cluster.View(), writeonce.Options{}), Config{
			BackupBlobs: func(context.Context) ([]writeonce.GUID, error) { return []writeonce.GUID{backup.Blob}, nil },
		})
		f.put(store, "named", make([]byte, 5000))
		disk, orphan := f.cluster.Disks[0], tlt.GUID(catalog.NewBlobID(0))
		named, unnamed, mutable := disk.IDs()[0], model.TractID{Blob: orphan, Table: tlt.Hot}, model.DataID(orphan, tlt.Hot, 0)
		layout, err := f.cluster.View().Refresh(t.Context())
		f.must(err)
		for _, id := range []model.TractID{named, unnamed, mutable, backup} {
			data := []byte{0}
			marker := &model.Tract{
				TractInfo: model.TractInfo{ID: id, Kind: model.Ruined, Length: 1}, Data: [][]byte{data}, Sums: model.AppendSums(nil, id, 0, data),
			}
			f.must(disk.WriteTract(t.Context(), marker, wire.WriteOptions{Version: layout.Epoch}))
		}
		time.Sleep(DefaultOrphanAge + 2*time.Hour)
		if disk.Tract(named) == nil || disk.Tract(unnamed) != nil || disk.Tract(mutable) == nil || disk.Tract(backup) == nil {
			t.Fatalf("left %v", disk.IDs())
		}
	})
}
