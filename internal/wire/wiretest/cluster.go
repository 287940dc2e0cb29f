// Package wiretest has a cluster in memory, whose faults a test can script.
package wiretest

import (
	"bytes"
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
)

// A Cluster has one table of one row, with a column for each of its disks.
type Cluster struct {
	// Disks[i] has id i+1.
	Disks  []*Disk
	layout atomic.Pointer[wire.Layout]
}

// NewCluster returns a cluster whose slots are all current.
func NewCluster(disks int) *Cluster {
	c := &Cluster{}
	for range disks {
		c.Disks = append(c.Disks, &Disk{cluster: c, tracts: map[wire.TractID]*wire.Tract{}})
	}
	c.layout.Store(&wire.Layout{})
	c.SetStates(make([]tlt.SlotState, disks)...)
	return c
}

// SetStates makes a new version of the row, which the disks adopt at once.
func (c *Cluster) SetStates(states ...tlt.SlotState) {
	layout := &wire.Layout{Epoch: c.layout.Load().Epoch + 1}
	row := tlt.Row{Version: layout.Epoch}
	for i, state := range states {
		id := tlt.DiskID(i + 1)
		layout.Disks = append(layout.Disks, wire.Member{Disk: tlt.Disk{ID: id, Weight: 1}})
		row.Slots = append(row.Slots, tlt.Slot{Disk: id, Column: uint8(i), State: state})
	}
	layout.Tables = []*tlt.Table{{ID: tlt.Hot, Epoch: layout.Epoch, Width: len(states), Rows: []tlt.Row{row}}}
	c.layout.Store(layout)
}

// View returns a new process's view of the cluster.
func (c *Cluster) View() *wire.View {
	view := wire.NewView(metaserver{cluster: c}, nil)
	for i, disk := range c.Disks {
		view.Attach(tlt.DiskID(i+1), disk)
	}
	return view
}

// metaserver has only the methods that a client calls.
type metaserver struct {
	wire.Metaserver
	cluster *Cluster
}

func (m metaserver) Layout(context.Context, *wire.Layout) (*wire.Layout, error) {
	return m.cluster.layout.Load(), nil
}

func (m metaserver) Suspect(_ context.Context, disk tlt.DiskID) error {
	m.cluster.Disks[disk-1].Suspected.Store(true)
	return nil
}

// Tracts returns the number of tracts on all disks.
func (c *Cluster) Tracts() (n int) {
	for _, disk := range c.Disks {
		n += len(disk.IDs())
	}
	return n
}

// An Op is a kind of request.
type Op int

// The requests of a tractserver.
const (
	Write Op = iota
	Read
	Delete
	List
)

// A Disk has only the methods that a client calls.
type Disk struct {
	wire.Disk
	// Suspected is set when a writer reports the disk.
	Suspected atomic.Bool
	// BytesRead counts the bytes that reads have asked for.
	BytesRead atomic.Int64

	cluster *Cluster
	hook    atomic.Pointer[func(Op) error]
	mu      sync.Mutex
	tracts  map[wire.TractID]*wire.Tract
}

// Before has hook called before each request. If it returns an error, so does the request.
func (d *Disk) Before(hook func(Op) error) { d.hook.Store(&hook) }

// Fail makes every request fail with err, or none if it is nil.
func (d *Disk) Fail(err error) { d.Before(func(Op) error { return err }) }

func (d *Disk) do(op Op, request func() error) error {
	if hook := d.hook.Load(); hook != nil {
		if err := (*hook)(op); err != nil {
			return err
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return request()
}

// IDs returns the names of the disk's tracts.
func (d *Disk) IDs() (ids []wire.TractID) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for id := range d.tracts {
		ids = append(ids, id)
	}
	return ids
}

// Corrupt flips a bit at an offset of every tract that is long enough.
func (d *Disk) Corrupt(offset int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, tract := range d.tracts {
		if offset < tract.Length {
			tract.Data[0][offset] ^= 1
		}
	}
}

// WriteTract implements wire.TractServer.
func (d *Disk) WriteTract(_ context.Context, tract *wire.Tract, options wire.WriteOptions) error {
	return d.do(Write, func() error {
		if options.Version != d.cluster.layout.Load().Epoch {
			return wire.ErrStaleRow
		}
		if err := tract.Verify(); err != nil {
			return err
		}
		d.tracts[tract.ID] = &wire.Tract{
			TractInfo: tract.TractInfo, Data: [][]byte{bytes.Join(tract.Data, nil)}, Sums: slices.Clone(tract.Sums),
		}
		return nil
	})
}

// ReadTract implements wire.TractServer.
func (d *Disk) ReadTract(_ context.Context, id wire.TractID, offset int, buf []byte) (n int, sums []uint32, err error) {
	err = d.do(Read, func() error {
		d.BytesRead.Add(int64(len(buf)))
		tract := d.tracts[id]
		if tract == nil {
			return wire.ErrNoTract
		}
		n = copy(buf, tract.Data[0][offset:])
		sums = tract.Sums[offset/wire.ChunkBytes:][:wire.Chunks(n)]
		return wire.Verify(id, offset, buf[:n], sums)
	})
	return n, sums, err
}

// FetchTract implements wire.Disk, for a buffer of the tract's length.
func (d *Disk) FetchTract(ctx context.Context, id wire.TractID, buf []byte) (*wire.Tract, error) {
	n, sums, err := d.ReadTract(ctx, id, 0, buf)
	return &wire.Tract{TractInfo: wire.TractInfo{ID: id, Length: n}, Data: [][]byte{buf[:n]}, Sums: sums}, err
}

// DeleteTracts implements wire.TractServer.
func (d *Disk) DeleteTracts(_ context.Context, ids []wire.TractID) error {
	return d.do(Delete, func() error {
		for _, id := range ids {
			delete(d.tracts, id)
		}
		return nil
	})
}

// ListTracts implements wire.TractServer, in one page.
func (d *Disk) ListTracts(context.Context, uint32) (page wire.TractPage, err error) {
	err = d.do(List, func() error {
		for _, tract := range d.tracts {
			page.Tracts = append(page.Tracts, tract.TractInfo)
		}
		return nil
	})
	return page, err
}
