package metaserver

import (
	"context"
	"errors"
	"reflect"
	"testing"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/meta/layouts"
	"github.com/flatstore/flatstore/metaserver/internal/planner"
	"github.com/flatstore/flatstore/tlt"
)

// A probedDisk answers probes, and nothing else.
type probedDisk struct {
	wire.Disk
	err error
}

func (d *probedDisk) Probe(context.Context) error { return d.err }

func must(t *testing.T, err error) {
	t.Helper()
	wantError(t, err, nil)
}

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got the error %v, want %v", err, want)
	}
}

func current(t *testing.T, l *layouts.Keeper) *layouts.Stored {
	t.Helper()
	stored, err := l.Current(t.Context())
	must(t, err)
	return stored
}

func addDisk(t *testing.T, l *layouts.Keeper, path string) *model.Layout {
	t.Helper()
	old := current(t, l)
	next := *old.Layout
	next.Epoch++
	next.Disks = []model.Member{{Disk: tlt.Disk{ID: 1, Weight: 1}, Version: next.Epoch, Path: path}}
	must(t, l.Commit(t.Context(), old, &next))
	return &next
}

func open(t *testing.T, config Config) *service {
	t.Helper()
	s, err := newService(config)
	must(t, err)
	t.Cleanup(func() { must(t, s.store.Close()) })
	must(t, s.step(t.Context(), func(*planner.Planner, *model.Layout) {}))
	return s
}

func TestLayoutSurvivesAReopening(t *testing.T) {
	config := Config{Dir: t.TempDir(), Replicas: 2}
	s := open(t, config)
	addDisk(t, s.layouts, "path")
	must(t, s.Execute(t.Context(), wire.Command{Kind: wire.SetReplicas, Replicas: 5}))
	want := current(t, s.layouts).Layout
	must(t, s.store.Close())

	got, err := open(t, config).Layout(t.Context(), nil)
	if err != nil || got.Replicas != 5 || !reflect.DeepEqual(got, want) {
		t.Fatalf("the layout is %+v, %v; want %+v", got, err, want)
	}
}

func TestDiskThatTakesWritesCannotBeDeclaredLost(t *testing.T) {
	disk := new(probedDisk)
	s := open(t, Config{Dir: t.TempDir(), Disks: func(tlt.DiskID, string) (wire.Disk, error) { return disk, nil }})
	lose := wire.Command{Kind: wire.LoseDisk, Disk: addDisk(t, s.layouts, "path").Disks[0].ID}
	wantError(t, s.Execute(t.Context(), lose), base.ErrRefused)
	disk.err = base.ErrUnavailable
	must(t, s.Execute(t.Context(), lose))
	if phase := current(t, s.layouts).Disks[0].Phase; phase != model.Lost {
		t.Fatalf("the disk's phase is %d", phase)
	}
}

func TestBadChangesOfVotersAreRefused(t *testing.T) {
	s := open(t, Config{Dir: t.TempDir()})
	for _, command := range []wire.Command{
		{Kind: wire.RemoveMetaserver, Address: addresses(s.store.Voters())[0]},
		{Kind: wire.RemoveMetaserver, Address: "nowhere"},
		{Kind: wire.AddMetaserver, Address: "nameless"},
		{Kind: wire.AddMetaserver, Node: "other", Address: addresses(s.store.Voters())[0]},
	} {
		wantError(t, s.Execute(t.Context(), command), base.ErrRefused)
	}
}

func TestBadConfigIsRefused(t *testing.T) {
	for _, config := range []Config{{Replicas: -1}, {Replicas: 9}, {ReplaceAfter: -1}, {Founders: []string{"peer"}}, {Join: true}} {
		config.Dir = t.TempDir()
		if s, err := New(config); err == nil {
			must(t, s.Close())
			t.Errorf("%+v was accepted", config)
		}
	}
}
