package admin

import (
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/tlt"
)

// addSites sums up the disks, which must have been added.
func (s *Status) addSites(layout *model.Layout) {
	for _, disk := range s.Disks {
		state := wire.DiskReport{State: wire.DiskState(disk.State)}
		if state.State == wire.DiskLost || state.State == wire.DiskDrained {
			continue
		}
		at := slices.IndexFunc(s.Sites, func(site Site) bool { return site.Name == disk.Site })
		if at < 0 {
			at, s.Sites = len(s.Sites), append(s.Sites, Site{Name: disk.Site, State: "up"})
		}
		site := &s.Sites[at]
		site.Disks, site.UsedBytes, site.CapacityBytes = site.Disks+1, site.UsedBytes+disk.UsedBytes, site.CapacityBytes+disk.CapacityBytes
		if readable(state) {
			site.DisksUp++
		}
	}
	for i := range s.Sites {
		site := &s.Sites[i]
		depleted := func(table *tlt.Table) bool {
			return layout.Depleted[table.ID] != 0 && layout.SiteOf(table) == site.Name
		}
		switch {
		case site.DisksUp == 0:
			site.State = "cut_off"
			if len(s.Sites) > 1 {
				s.note("site %q is cut off, and is not rebuilt elsewhere unless you give it up with `flatstore site lost`", site.Name)
			}
		case slices.ContainsFunc(layout.Tables, depleted):
			site.State = "restoring"
			s.note("site %q gets its warm data back from the others, once its cell has all its disks", site.Name)
		}
	}
}

// A cellReport sums up the cells.
type cellReport struct {
	codes          []string
	unreadableRows int
	// unreadableSites have a cell that cannot be read in full. survives is the widest failure that all the other cells survive.
	unreadableSites []string
	survives        tlt.Level
}

func (c *cellReport) add(layout *model.Layout, cell *tlt.Table, reachable []tlt.Disk, unreadableRows int) {
	if code := cell.Code().String(); !slices.Contains(c.codes, code) {
		c.codes = append(c.codes, code)
	}
	c.unreadableRows += unreadableRows
	if unreadableRows == 0 && layout.Depleted[cell.ID] == 0 {
		c.survives = min(c.survives, cell.Survives(reachable))
	} else if site := layout.SiteOf(cell); !slices.Contains(c.unreadableSites, site) {
		c.unreadableSites = append(c.unreadableSites, site)
	}
}

// summary says what the warm tier survives, and whether all of it can be read.
func (c *cellReport) summary(layout *model.Layout, usage catalog.Usage) (survives tlt.Level, readable bool) {
	severalSites := slices.ContainsFunc(layout.Disks, func(member model.Member) bool { return member.Domain.Site != layout.Disks[0].Domain.Site })
	switch crossSite := severalSites && usage.CrossSiteBytes == usage.WarmBytes; {
	case crossSite && len(c.unreadableSites) == 0:
		return tlt.SiteLevel, true
	case len(c.unreadableSites) == 0, crossSite && len(c.unreadableSites) == 1:
		return c.survives, true
	}
	return tlt.None, false
}
