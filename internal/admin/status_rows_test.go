package admin

import (
	"testing"

	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

func TestARowIsUnwritableOnlyIfItCannotGoOnWithoutTheDisksThatAreDown(t *testing.T) {
	const current, away, filling = tlt.Current, tlt.Away, tlt.Filling
	for name, test := range map[string]struct {
		slots []tlt.SlotState
		// down is the number of disks that are down, from the first.
		down, unwritable int
	}{
		"one of three, not yet marked away":   {[]tlt.SlotState{current, current, current}, 1, 0},
		"one of three, marked away":           {[]tlt.SlotState{away, current, current}, 1, 0},
		"one of three, as another comes back": {[]tlt.SlotState{current, away, current}, 1, 0},
		"two of three":                        {[]tlt.SlotState{away, current, current}, 2, 1},
		"one of two":                          {[]tlt.SlotState{current, current}, 1, 1},
		"the last current slot":               {[]tlt.SlotState{current, filling, filling}, 1, 1},
		"one of three, with none current":     {[]tlt.SlotState{filling, filling, filling}, 1, 0},
	} {
		var row tlt.Row
		reports := map[tlt.DiskID]wire.DiskReport{}
		for column, state := range test.slots {
			disk, report := tlt.DiskID(column+1), wire.DiskReport{State: wire.DiskUp}
			if column < test.down {
				report.State = wire.DiskAway
			}
			row.Slots, reports[disk] = append(row.Slots, tlt.Slot{Disk: disk, Column: uint8(column), State: state}), report
		}
		var status Status
		status.addRow(row, &tlt.Table{Width: len(row.Slots)}, reports)
		if status.RowsUnwritable != test.unwritable || status.RowsDegraded != 1 {
			t.Errorf("%s: %d rows are unwritable, and %d degraded", name, status.RowsUnwritable, status.RowsDegraded)
		}
	}
}
