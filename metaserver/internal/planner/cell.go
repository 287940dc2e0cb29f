package planner

import (
	"slices"

	"github.com/flatstore/flatstore/tlt"
)

func (p *Planner) addCell(d *draft, code tlt.Code) error {
	hot := d.Table(tlt.Hot)
	switch {
	case d.Cell(code) != nil:
		return nil
	case hot == nil:
		return refuse("the cluster has no table yet")
	}
	if err := code.Fits(d.Active(), hot.Width); err != nil {
		return refuse("%v", err)
	}
	// A row that starts with more dead disks than it has parity could never replace them.
	disks := p.notDown(d)
	if code.Fits(disks, hot.Width) != nil {
		if away := len(d.Active()) - len(disks); away > code.Parity {
			return refuse("a cell of %s needs disks that are away, and %d are", code, away)
		}
		disks = d.Active()
	}
	return d.build(tlt.Spec{Width: code.Width(), Data: code.Data, Disks: disks})
}

// needsMore reports whether a table is a cell that cannot be moved onto these
// disks alone: they are too few, or it would survive less there than it does now.
func needsMore(table *tlt.Table, disks []tlt.Disk, d *draft) bool {
	if table.Data == 0 {
		return false
	}
	code, replicas := table.Code(), d.Table(tlt.Hot).Width
	return table.Width > len(disks) || (code.Fits(disks, replicas) != nil && code.Fits(d.Holders(), replicas) == nil)
}

func dropCell(d *draft, id tlt.TableID) error {
	cell := d.Table(id)
	switch {
	case d.Dropped(id):
		return nil
	case cell == nil || cell.Data == 0:
		return refuse("table %d is not a cell", id)
	}
	d.Tables, d.changed = slices.DeleteFunc(d.Tables, func(table *tlt.Table) bool { return table == cell }), true
	return nil
}
