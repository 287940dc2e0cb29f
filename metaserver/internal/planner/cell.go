package planner

import (
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

func (p *Planner) addCell(d *draft, code tlt.Code, site string) error {
	hot := d.Table(tlt.Hot)
	switch {
	case d.Cell(code, site) != nil:
		return nil
	case hot == nil:
		return refuse("the cluster has no table yet")
	}
	sites, err := code.Sites(d.Active(), hot.Width)
	if err != nil {
		return refuse("%v", err)
	} else if !slices.Contains(sites, site) {
		return refuse("site %q has no room for a cell of %s", site, code)
	}
	// Avoid disks that are down, if the others suffice. A row that starts with
	// more dead disks than it has parity could never replace them.
	all, disks := model.InSite(d.Active(), site), model.InSite(p.notDown(d), site)
	elsewhere := slices.DeleteFunc(d.Active(), func(disk tlt.Disk) bool { return disk.Domain.Site == site })
	if sites, _ := code.Sites(append(elsewhere, disks...), hot.Width); !slices.Contains(sites, site) {
		if away := len(all) - len(disks); away > code.Parity {
			return refuse("a cell of %s needs disks that are away, and %d are", code, away)
		}
		disks = all
	}
	return d.build(tlt.Spec{Width: code.Width(), Data: code.Data, Disks: disks})
}

// cellNeedsOtherDisks reports whether a table is a cell that cannot be moved onto the
// given disks alone: they are too few, or the cell would survive fewer failures
// there.
func cellNeedsOtherDisks(table *tlt.Table, disks []tlt.Disk, d *draft) bool {
	if table.Data == 0 {
		return false
	}
	return table.Width > len(model.InSite(disks, d.SiteOf(table))) || (!d.Suits(table, disks) && d.Suits(table, d.Holders()))
}

// belongs returns a test of whether a disk is one that a table may be on: a cell stays in its site.
func belongs(table *tlt.Table, d *draft) func(tlt.Domain) bool {
	if table.Data == 0 {
		return func(tlt.Domain) bool { return true }
	}
	site := d.SiteOf(table)
	return func(domain tlt.Domain) bool { return domain.Site == site }
}

// noteDepleted marks as depleted each cell that has a row with too few shards
// to rebuild, if the cluster has other sites. The cell's slots will become
// current with stripes missing, and the warm tier must restore those from the
// other sites.
func noteDepleted(d *draft) {
	for _, table := range d.Tables {
		short := func(row tlt.Row) bool { return row.CurrentSlots() < table.Data }
		if !slices.ContainsFunc(table.Rows, short) || len(model.InSite(d.Holders(), d.SiteOf(table))) == len(d.Holders()) {
			continue
		}
		if d.Depleted == nil {
			d.Depleted = map[tlt.TableID]tlt.Epoch{}
		}
		d.Depleted[table.ID] = d.Epoch
	}
}

// replenish clears a cell's depleted mark, unless the cell has lost more since
// the given epoch.
func replenish(d *draft, cell tlt.TableID, since tlt.Epoch) {
	if at, depleted := d.Depleted[cell]; depleted && at == since {
		delete(d.Depleted, cell)
		d.changed = true
	}
}

func dropCell(d *draft, id tlt.TableID) error {
	cell := d.Table(id)
	switch {
	case d.Dropped(id):
		return nil
	case cell == nil || cell.Data == 0:
		return refuse("table %d is not a cell", id)
	}
	delete(d.Depleted, id)
	d.Tables, d.changed = slices.DeleteFunc(d.Tables, func(table *tlt.Table) bool { return table == cell }), true
	return nil
}
