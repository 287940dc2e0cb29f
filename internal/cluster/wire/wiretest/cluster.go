// Package wiretest has a cluster in memory, whose faults a test can script.
package wiretest

import (
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// A Cluster has a hot table, and the cells that clients ask for. Each has one
// row, whose column i is on Disks[i] or, with several sites, on the ith disk of its own.
type Cluster struct {
	// Disks[i] has id i+1.
	Disks  []*Disk
	layout atomic.Pointer[model.Layout]

	mu        sync.Mutex
	replicas  int
	states    []tlt.SlotState
	sites     []string
	cells     map[tlt.TableID]wire.Command
	depleted  map[tlt.TableID]tlt.Epoch
	lastTable tlt.TableID
}

// NewCluster returns a cluster with a copy on each disk, whose slots are all current.
func NewCluster(disks int) *Cluster {
	c := &Cluster{
		replicas: disks, sites: make([]string, disks), lastTable: tlt.Hot,
		cells: map[tlt.TableID]wire.Command{}, depleted: map[tlt.TableID]tlt.Epoch{},
	}
	for range disks {
		c.Disks = append(c.Disks, &Disk{cluster: c, tracts: map[model.TractID]*model.Tract{}})
	}
	c.layout.Store(&model.Layout{})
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

// SetSites puts Disks[i] in the site names[i], going round them. It moves no data.
func (c *Cluster) SetSites(names ...string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for i := range c.sites {
		c.sites[i] = names[i%len(names)]
	}
	c.publish()
}

// Site returns the disks of a site.
func (c *Cluster) Site(name string) (disks []*Disk) {
	for _, disk := range model.InSite(c.layout.Load().Holders(), name) {
		disks = append(disks, c.Disks[disk.ID-1])
	}
	return disks
}

// Replace empties the cells of a site, as if its disks had been given up and others had joined.
func (c *Cluster) Replace(site string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for id, cell := range c.cells {
		if cell.Site == site {
			c.depleted[id] = c.layout.Load().Epoch + 1
			for _, disk := range c.Disks {
				disk.dropTable(id)
			}
		}
	}
	c.publish()
}

// publish makes a new version of every row, which the disks adopt at once.
func (c *Cluster) publish() {
	layout := &model.Layout{Epoch: c.layout.Load().Epoch + 1, LastTable: c.lastTable, Depleted: maps.Clone(c.depleted)}
	for i := range c.states {
		layout.Disks = append(layout.Disks, model.Member{Disk: tlt.Disk{ID: tlt.DiskID(i + 1), Weight: 1, Domain: tlt.Domain{Site: c.sites[i]}}})
	}
	add := func(id tlt.TableID, disks []tlt.Disk, data int) {
		row := tlt.Row{Version: layout.Epoch}
		for column, disk := range disks {
			row.Slots = append(row.Slots, tlt.Slot{Disk: disk.ID, Column: uint8(column), State: c.states[disk.ID-1]})
		}
		layout.Tables = append(layout.Tables, &tlt.Table{ID: id, Epoch: layout.Epoch, Width: len(disks), Data: data, Rows: []tlt.Row{row}})
	}
	add(tlt.Hot, layout.Holders()[:min(c.replicas, len(c.states))], 0)
	for _, id := range slices.Sorted(maps.Keys(c.cells)) {
		cell := c.cells[id]
		add(id, model.InSite(layout.Holders(), cell.Site)[:cell.Code.Width()], cell.Code.Data)
	}
	c.layout.Store(layout)
}

func (c *Cluster) execute(command wire.Command) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch layout := c.layout.Load(); {
	case command.Kind == wire.AddCell && layout.Cell(command.Code, command.Site) != nil:
	case command.Kind == wire.AddCell && command.Code.Fits(layout.Active(), layout.Table(tlt.Hot).Width) == nil:
		c.lastTable++
		c.cells[c.lastTable] = command
		c.publish()
	case command.Kind == wire.ReplenishCell:
		if c.depleted[command.Table] == command.Epoch {
			delete(c.depleted, command.Table)
			c.publish()
		}
	case command.Kind == wire.DropCell && command.Table != tlt.Hot:
		delete(c.cells, command.Table)
		c.publish()
		for _, disk := range c.Disks {
			disk.dropTable(command.Table)
		}
	default:
		return fmt.Errorf("%+v: %w", command, base.ErrRefused)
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
