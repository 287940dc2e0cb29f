package wiretest

import (
	"context"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/view"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// A Gate stands between one process and the cluster. It may make each request
// or not, and answer for it as it likes.
type Gate func(request func() error) error

// View returns a new process's view of the cluster.
func (c *Cluster) View() *view.View {
	return c.ViewThrough(func(request func() error) error { return request() })
}

// ViewThrough is View for a process whose requests all pass a gate.
func (c *Cluster) ViewThrough(gate Gate) *view.View {
	view := view.NewView(metaserver{cluster: c, gate: gate}, nil)
	for i, disk := range c.Disks {
		view.Attach(tlt.DiskID(i+1), gatedDisk{disk, gate})
	}
	return view
}

// metaserver has only the methods that a client calls.
type metaserver struct {
	wire.Metaserver
	cluster *Cluster
	gate    Gate
}

func (m metaserver) Layout(context.Context, *model.Layout) (layout *model.Layout, err error) {
	err = m.gate(func() error {
		layout = m.cluster.layout.Load()
		return nil
	})
	return layout, err
}

func (m metaserver) Overview(context.Context) (*wire.Overview, error) {
	overview := new(wire.Overview)
	for i, disk := range m.cluster.Disks {
		report := wire.DiskReport{ID: tlt.DiskID(i + 1), State: wire.DiskUp}
		if disk.down.Load() {
			report.State = wire.DiskAway
		}
		overview.Disks = append(overview.Disks, report)
	}
	return overview, m.gate(func() error { return nil })
}

func (m metaserver) Suspect(_ context.Context, disk tlt.DiskID) error {
	m.cluster.Disks[disk-1].Suspected.Store(true)
	return nil
}

func (m metaserver) Execute(_ context.Context, command wire.Command) error {
	return m.gate(func() error { return m.cluster.execute(command) })
}

type gatedDisk struct {
	wire.Disk
	gate Gate
}

func (d gatedDisk) WriteTract(ctx context.Context, tract *model.Tract, options wire.WriteOptions) error {
	return d.gate(func() error { return d.Disk.WriteTract(ctx, tract, options) })
}

func (d gatedDisk) ReadTract(ctx context.Context, id model.TractID, offset int, buf []byte) (reading wire.Reading, err error) {
	err = d.gate(func() (err error) {
		reading, err = d.Disk.ReadTract(ctx, id, offset, buf)
		return err
	})
	return reading, err
}

func (d gatedDisk) FetchTract(ctx context.Context, id model.TractID, buf []byte) (tract *model.Tract, err error) {
	err = d.gate(func() (err error) {
		tract, err = d.Disk.FetchTract(ctx, id, buf)
		return err
	})
	return tract, err
}

func (d gatedDisk) DeleteTracts(ctx context.Context, ids []model.TractID) error {
	return d.gate(func() error { return d.Disk.DeleteTracts(ctx, ids) })
}

func (d gatedDisk) ListTracts(ctx context.Context, cursor uint32) (page wire.TractPage, err error) {
	err = d.gate(func() (err error) {
		page, err = d.Disk.ListTracts(ctx, cursor)
		return err
	})
	return page, err
}
