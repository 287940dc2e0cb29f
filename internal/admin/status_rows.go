package admin

import (
	"slices"

	"github.com/dustin/go-humanize/english"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/tlt"
)

func (s *Status) addRows(overview *wire.Overview, layout *model.Layout, usage catalog.Usage) {
	reports := make(map[tlt.DiskID]wire.DiskReport, len(overview.Disks))
	for _, report := range overview.Disks {
		reports[report.ID] = report
	}
	hot, disks := layout.Table(tlt.Hot), layout.Holders()
	s.Replicas = hot.Width
	reachable := slices.DeleteFunc(layout.Holders(), func(disk tlt.Disk) bool { return !readable(reports[disk.ID]) })
	cells := cellReport{survives: tlt.SiteLevel}
	for _, table := range layout.Tables {
		if table.ID != tlt.Hot && table.Data == 0 {
			s.addBlobTable(table, reports, len(disks))
			continue
		}
		unreadable := s.RowsUnreadable
		s.widestTable = max(s.widestTable, table.Width)
		for _, row := range table.Rows {
			s.addRow(row, table, reports)
		}
		s.Rows += len(table.Rows)
		if table.Data > 0 {
			cells.add(layout, table, reachable, s.RowsUnreadable-unreadable)
		}
	}
	s.Cells = append(s.Cells, cells.codes...)
	warmSurvives, warmReadable := cells.summary(layout, usage)
	s.Survives = min(hot.Survives(reachable), warmSurvives).String()
	if singleSiteBytes := usage.WarmBytes - usage.CrossSiteBytes; singleSiteBytes > 0 && len(s.Sites) > 1 {
		s.note("%d%% of the warm data is in one site only, until it has been rewritten", (100*singleSiteBytes+usage.WarmBytes-1)/usage.WarmBytes)
	}
	switch hotUnreadable := s.RowsUnreadable - cells.unreadableRows; {
	case hotUnreadable > 0 || !warmReadable:
		s.Health = HealthUnavailable
		s.noteUnreadable(hotUnreadable, cells.unreadableRows, warmReadable)
	case s.RowsDegraded > 0 || len(cells.unreadableSites) > 0:
		s.Health = HealthDegraded
	}
	if s.RowsUnwritable > 0 {
		s.note("%s no writes until a disk is back or replaced", english.Plural(s.RowsUnwritable, "row takes", "rows take"))
	}
	if s.RowsMoving == 0 {
		s.UnusableBytes = unusableBytes(hot, disks, reports)
	}
}

// noteUnreadable gives each tier its own note. Giving up the disks that are down may lose nothing in one tier,
// and in the other lose data that their return would have saved.
func (s *Status) noteUnreadable(hotRows, warmRows int, warmReadable bool) {
	if hotRows > 0 {
		s.note("%s cannot be read in full: bring a disk back, or give it up with `flatstore disk lost`", english.Plural(hotRows, "hot row", ""))
	}
	if !warmReadable {
		s.note("%s too few shards: bring a disk back, or lose the objects that `flatstore check` names",
			english.Plural(warmRows, "warm row has", "warm rows have"))
	} else if len(s.Cells) > 0 {
		s.note("all warm data can still be read")
	}
}

func (s *Status) addRow(row tlt.Row, table *tlt.Table, reports map[tlt.DiskID]wire.DiskReport) {
	whole, reachable := 0, 0
	for _, slot := range row.Slots {
		report := reports[slot.Disk]
		if slot.State == tlt.Current && writable(report) {
			whole++
		}
		if slot.State == tlt.Current && readable(report) {
			reachable++
		}
	}
	count := func(total *int, holds bool) {
		if holds {
			*total++
		}
	}
	count(&s.RowsDegraded, whole < table.Width)
	count(&s.RowsMoving, len(row.Slots) > table.Width)
	// No client writes to a cell.
	count(&s.RowsUnwritable, table.Data == 0 && !takesWrites(row, reports))
	count(&s.RowsUnreadable, reachable < table.Needed())
}

// takesWrites reports whether a row takes writes without the disks that are down. Their slots need not be
// marked away yet: the first write that such a disk delays gets its slot marked.
func takesWrites(row tlt.Row, reports map[tlt.DiskID]wire.DiskReport) bool {
	if !slices.ContainsFunc(row.Slots, func(slot tlt.Slot) bool { return !writable(reports[slot.Disk]) }) {
		return true
	}
	rest := tlt.Row{Slots: slices.Clone(row.Slots)}
	for i, slot := range rest.Slots {
		if !writable(reports[slot.Disk]) {
			rest.Slots[i].State = tlt.Away
		} else if slot.State == tlt.Away {
			rest.Slots[i].State = tlt.Filling
		}
	}
	// A row never gives up its last current slot.
	return rest.Writable() && (rest.CurrentSlots() > 0 || row.CurrentSlots() == 0)
}

// unusableBytes returns the capacity that keeping copies apart leaves empty. It ignores up to 5%, which any
// table of finite length costs.
func unusableBytes(hot *tlt.Table, disks []tlt.Disk, reports map[tlt.DiskID]wire.DiskReport) int64 {
	var weight, capacity float64
	for _, disk := range disks {
		weight, capacity = weight+float64(disk.Weight), capacity+float64(reports[disk.ID].Usage.CapacityBytes)
	}
	if share := float64(hot.UnusableWeight(disks)) / weight; share > 0.05 {
		return int64(share * capacity)
	}
	return 0
}
