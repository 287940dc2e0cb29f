package tlt_test

import (
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/flatstore/flatstore/tlt"
)

// survivesLoss takes away each domain of a level in turn.
func survivesLoss(table *tlt.Table, disks []tlt.Disk, level tlt.Level) bool {
	path := func(d tlt.Disk) []string {
		return []string{d.Domain.Site, d.Domain.Rack, d.Domain.Host, d.ID.String()}[:1+tlt.SiteLevel-level]
	}
	for _, lost := range disks {
		survivor := func(slot tlt.Slot) bool {
			return slot.State == tlt.Current && !slices.Equal(path(disks[slot.Disk-1]), path(lost))
		}
		for _, row := range table.Rows {
			if !slices.ContainsFunc(row.Slots, survivor) {
				return false
			}
		}
	}
	return true
}

func TestSurvivesAgreesWithTryingEveryLoss(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		spec := drawSpec(t, 8, similarWeight())
		table := build(t, spec)
		table.Rows = table.Rows[:5]
		for range rapid.IntRange(0, 4).Draw(t, "failures") {
			row := rapid.SampledFrom(table.Rows).Draw(t, "row")
			row.Slots[rapid.IntRange(0, spec.Width-1).Draw(t, "column")].State =
				rapid.SampledFrom([]tlt.SlotState{tlt.Away, tlt.Filling}).Draw(t, "state")
		}
		want := tlt.SiteLevel
		for want > tlt.None && !survivesLoss(table, spec.Disks, want) {
			want--
		}
		if got := table.Survives(spec.Disks); got != want {
			t.Fatalf("Survives() = %v, want %v", got, want)
		}
	})
}

func TestSurvivesCountsAnUnlistedDiskAsLost(t *testing.T) {
	table, disks := tableOf([]tlt.DiskID{1, 2, 3}), cluster(2, 2, 1)
	for listed, want := range []tlt.Level{tlt.None, tlt.None, tlt.HostLevel, tlt.RackLevel} {
		if got := table.Survives(disks[:listed]); got != want {
			t.Errorf("with %d disks listed: %v, want %v", listed, got, want)
		}
	}
}

func TestUnusableWeightIsWhatIsFreeWhenTheFirstDiskFills(t *testing.T) {
	const most = math.MaxUint64
	// Disk 1 fills twice as fast as disks 2 and 3, and disk 4 is only pending.
	table := tableOf([]tlt.DiskID{1, 2}, []tlt.DiskID{1, 3})
	table.Rows[0].Slots = append(table.Rows[0].Slots, tlt.Slot{Disk: 4, State: tlt.Filling, Pending: true})
	for _, c := range []struct {
		weights []uint64
		want    uint64
	}{
		{nil, 0},
		{[]uint64{20, 10, 10}, 0},
		{[]uint64{10, 10, 10}, 10},
		{[]uint64{1, 1, 1}, 1},
		{[]uint64{20, 10, 4}, 18},
		{[]uint64{20, 10, 10, 7}, 7},
		{[]uint64{most - 1, most / 2, most/2 + 5}, 5},
		{[]uint64{most, most, 1}, most},
	} {
		if got := table.UnusableWeight(weighted(c.weights...)); got != c.want {
			t.Errorf("weights %v: got %d, want %d", c.weights, got, c.want)
		}
	}
}
