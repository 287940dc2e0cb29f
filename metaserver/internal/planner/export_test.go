package planner

import "github.com/flatstore/flatstore/tlt"

// DoubleBelow makes do with a few rows for each disk, so that schedules are quick.
func (p *Planner) DoubleBelow(rowsPerDisk int) {
	p.needsDoubling = func(table *tlt.Table, disks []tlt.Disk, _ int) bool {
		return len(table.Rows) < rowsPerDisk*len(disks)
	}
}
