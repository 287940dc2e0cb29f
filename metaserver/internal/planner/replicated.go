package planner

import (
	"fmt"
	"math"
	"slices"

	"github.com/flatstore/flatstore/tlt"
)

// addTable builds a table for the mutable blobs that are to have the given
// number of copies. Clients find the table by its width, so that never changes.
func (p *Planner) addTable(d *draft, copies int) error {
	disks := p.notDown(d)
	switch {
	case d.Replicated(copies) != nil:
		return nil
	case copies < 1 || copies > MaxReplicas:
		return refuse("the number of copies must be from 1 to %d", MaxReplicas)
	case d.Table(tlt.Hot) == nil:
		return refuse("the cluster has no table yet")
	case copies > len(d.Active()):
		return refuse("%d copies need %d disks, and there are %d", copies, copies, len(d.Active()))
	case copies > len(disks):
		return refuse("%d copies need %d disks, and %d are up", copies, copies, len(disks))
	}
	return d.build(tlt.Spec{Width: copies, Disks: disks})
}

// notDown returns the disks that a new table should start on.
func (p *Planner) notDown(d *draft) []tlt.Disk {
	return slices.DeleteFunc(d.Active(), func(disk tlt.Disk) bool { return p.diskState(disk.ID).condition == down })
}

// build adds a table under the next id.
func (d *draft) build(spec tlt.Spec) error {
	if d.LastTable == math.MaxUint16 {
		return refuse("every table id has been used")
	}
	spec.ID, spec.Epoch, spec.Seed = max(d.LastTable, tlt.Hot)+1, d.Epoch, seed(d.Layout)
	table, err := tlt.Build(spec)
	if err != nil {
		return fmt.Errorf("build a table of %d columns: %w", spec.Width, err)
	}
	d.Tables, d.LastTable, d.changed = append(d.Tables, table), spec.ID, true
	return nil
}
