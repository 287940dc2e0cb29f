// Package wiretest has a cluster in memory, whose faults a test can script.
package wiretest

import (
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
)

// A Cluster has a hot table, and the cells that clients ask for. Each has one
// row, whose column i is on Disks[i].
type Cluster struct {
	// Disks[i] has id i+1.
	Disks  []*Disk
	layout atomic.Pointer[wire.Layout]

	mu        sync.Mutex
	replicas  int
	states    []tlt.SlotState
	cells     map[tlt.TableID]tlt.Code
	lastTable tlt.TableID
}

// NewCluster returns a cluster with a copy on each disk, whose slots are all current.
func NewCluster(disks int) *Cluster {
	c := &Cluster{replicas: disks, cells: map[tlt.TableID]tlt.Code{}, lastTable: tlt.Hot}
	for range disks {
		c.Disks = append(c.Disks, &Disk{cluster: c, tracts: map[wire.TractID]*wire.Tract{}})
	}
	c.layout.Store(&wire.Layout{})
	c.SetStates(make([]tlt.SlotState, disks)...)
	return c
}

// SetReplicas keeps the hot table to so many disks. It moves no data.
func (c *Cluster) SetReplicas(replicas int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.replicas = replicas
	c.publish()
}

// SetStates gives each disk's slots a state. Disks past the last are not members.
func (c *Cluster) SetStates(states ...tlt.SlotState) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.states = slices.Clone(states)
	c.publish()
}

// publish makes a new version of every row, which the disks adopt at once.
func (c *Cluster) publish() {
	layout := &wire.Layout{Epoch: c.layout.Load().Epoch + 1, LastTable: c.lastTable}
	var slots []tlt.Slot
	for i, state := range c.states {
		id := tlt.DiskID(i + 1)
		layout.Disks = append(layout.Disks, wire.Member{Disk: tlt.Disk{ID: id, Weight: 1}})
		slots = append(slots, tlt.Slot{Disk: id, Column: uint8(i), State: state})
	}
	add := func(id tlt.TableID, width, data int) {
		rows := []tlt.Row{{Version: layout.Epoch, Slots: slots[:width:width]}}
		layout.Tables = append(layout.Tables, &tlt.Table{ID: id, Epoch: layout.Epoch, Width: width, Data: data, Rows: rows})
	}
	add(tlt.Hot, min(c.replicas, len(slots)), 0)
	for _, id := range slices.Sorted(maps.Keys(c.cells)) {
		add(id, c.cells[id].Width(), c.cells[id].Data)
	}
	c.layout.Store(layout)
}

func (c *Cluster) execute(command wire.Command) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch layout := c.layout.Load(); {
	case command.Kind == wire.AddCell && layout.Cell(command.Code) != nil:
	case command.Kind == wire.AddCell && command.Code.Fits(layout.Active(), layout.Table(tlt.Hot).Width) == nil:
		c.lastTable++
		c.cells[c.lastTable] = command.Code
		c.publish()
	case command.Kind == wire.DropCell && command.Table != tlt.Hot:
		delete(c.cells, command.Table)
		c.publish()
		for _, disk := range c.Disks {
			disk.dropTable(command.Table)
		}
	default:
		return fmt.Errorf("%+v: %w", command, wire.ErrRefused)
	}
	return nil
}

// Tracts returns the number of tracts on all disks.
func (c *Cluster) Tracts() (n int) {
	for _, disk := range c.Disks {
		n += len(disk.IDs())
	}
	return n
}
