package tlt_test

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/flatstore/flatstore/tlt"
)

func TestBadSpecsAreRefused(t *testing.T) {
	for name, c := range map[string]struct {
		spec tlt.Spec
		want error
	}{
		"no width":       {tlt.Spec{Disks: weighted(1)}, tlt.ErrWidth},
		"negative width": {tlt.Spec{Width: -1, Disks: weighted(1)}, tlt.ErrWidth},
		"too wide":       {tlt.Spec{Width: 33, Disks: cluster(1, 1, 40)}, tlt.ErrWidth},
		"no disks":       {tlt.Spec{Width: 1}, tlt.ErrTooFewDisks},
		"too few disks":  {tlt.Spec{Width: 3, Disks: weighted(1, 1)}, tlt.ErrTooFewDisks},
		"zero id":        {tlt.Spec{Width: 1, Disks: []tlt.Disk{{Weight: 1}}}, tlt.ErrDiskID},
		"id twice":       {tlt.Spec{Width: 1, Disks: append(weighted(1, 1), weighted(2)...)}, tlt.ErrDiskID},
		"zero weight":    {tlt.Spec{Width: 1, Disks: weighted(1, 0)}, tlt.ErrWeight},
	} {
		if _, err := tlt.Build(c.spec); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func TestANewTableIsWellFormedAndCurrentAtItsEpoch(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		spec := drawSpec(t, 40, similarWeight())
		table := build(t, spec)
		marshal(t, table)
		if table.ID != spec.ID || table.Epoch != spec.Epoch || table.Width != spec.Width || len(table.Rows) < 512 {
			t.Fatalf("table %d, epoch %d, width %d, length %d", table.ID, table.Epoch, table.Width, len(table.Rows))
		}
		stale := func(slot tlt.Slot) bool { return slot.State != tlt.Current || slot.Since != spec.Epoch }
		for i, row := range table.Rows {
			if row.Version != spec.Epoch || cap(row.Slots) != spec.Width || slices.ContainsFunc(row.Slots, stale) {
				t.Fatalf("row %d is %+v, with room for %d slots", i, row, cap(row.Slots))
			}
		}
	})
}

func TestATableDoesNotDependOnTheOrderOfDisks(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		spec := drawSpec(t, 12, similarWeight())
		want := marshal(t, build(t, spec))
		spec.Disks = rapid.Permutation(spec.Disks).Draw(t, "order")
		given := slices.Clone(spec.Disks)
		if !bytes.Equal(marshal(t, build(t, spec)), want) {
			t.Fatal("the tables differ")
		}
		if !slices.Equal(spec.Disks, given) {
			t.Fatal("Build changed the caller's disks")
		}
	})
}

func TestSeedsGiveDifferentTables(t *testing.T) {
	disks := cluster(3, 2, 1)
	if reflect.DeepEqual(build(t, tlt.Spec{Width: 3, Disks: disks}), build(t, tlt.Spec{Width: 3, Disks: disks, Seed: 1})) {
		t.Error("the tables are the same")
	}
}

func TestOneCopyIsRandomPermutationsEndToEnd(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		spec := drawSpec(t, 30, rapid.Just[uint64](1<<50))
		spec.Width = 1
		orders := make(map[string]bool)
		for rows := range slices.Chunk(build(t, spec).Rows, len(spec.Disks)) {
			var order []byte
			for _, row := range rows {
				order = append(order, byte(row.Slots[0].Disk))
			}
			orders[string(order)] = true
			if len(slices.Compact(slices.Sorted(slices.Values(order)))) != len(spec.Disks) {
				t.Fatalf("%v is not a permutation of the disks", order)
			}
		}
		if len(spec.Disks) >= 5 && len(orders) < 20 {
			t.Fatalf("only %d different permutations", len(orders))
		}
	})
}

// mixed gives the disks capacities of 4, 8, 12 and 16 TiB in turn.
func mixed(disks []tlt.Disk) []tlt.Disk {
	for i := range disks {
		disks[i].Weight *= uint64(4 + 4*(i%4))
	}
	return disks
}

// checkWeights is for clusters in which the spread lets the weights be met.
func checkWeights(t *testing.T, table *tlt.Table, disks []tlt.Disk) {
	t.Helper()
	total, counts := 0.0, slotCounts(table)
	for _, disk := range disks {
		total += float64(disk.Weight)
	}
	for _, disk := range disks {
		want := float64(len(table.Rows)*table.Width) * float64(disk.Weight) / total
		if got := float64(counts[disk.ID]); got < 90 || math.Abs(got/want-1) > 0.025 {
			t.Fatalf("disk %v has %v slots, want %.1f and at least 90", disk.ID, got, want)
		}
	}
	if unusable := float64(table.UnusableWeight(disks)) / total; unusable > 0.025 {
		t.Errorf("%.1f%% of the weight is unusable", 100*unusable)
	}
}

// peerCounts returns how many other disks each of disks 1 to n shares a row with.
func peerCounts(table *tlt.Table, n int) []int {
	counts, seen := make([]int, n), make([]bool, n*n)
	for _, row := range table.Rows {
		for _, a := range row.Slots {
			for _, b := range row.Slots {
				if pair := int(a.Disk-1)*n + int(b.Disk-1); a != b && !seen[pair] {
					seen[pair] = true
					counts[a.Disk-1]++
				}
			}
		}
	}
	return counts
}

func TestClustersMeetTheirWeightsAndHoldAllPairs(t *testing.T) {
	for name, c := range map[string]struct {
		disks        []tlt.Disk
		width, peers int
	}{
		"one copy":          {mixed(cluster(2, 3, 4)), 1, 0},
		"huge weights":      {weighted(math.MaxUint64, math.MaxUint64, 1<<63, 1<<63), 2, 3},
		"one disk has half": {weighted(4, 1, 1, 1, 1), 2, 4},
		"two copies":        {cluster(10, 5, 4), 2, 180},
		"two copies, mixed": {mixed(cluster(5, 5, 4)), 2, 80},
		"three racks":       {mixed(cluster(3, 10, 4)), 3, 80},
		"two racks":         {cluster(2, 10, 6), 3, 114},
		"erasure-coded":     {mixed(cluster(16, 3, 4)), 14, 180},
		"widest":            {cluster(4, 5, 4), 32, 79},
	} {
		t.Run(name, func(t *testing.T) {
			table := build(t, tlt.Spec{Width: c.width, Disks: c.disks})
			checkWeights(t, table, c.disks)
			peers := peerCounts(table, len(c.disks))
			if slices.Min(peers) != c.peers || slices.Max(peers) != c.peers {
				t.Errorf("disks have %d to %d peers, want %d", slices.Min(peers), slices.Max(peers), c.peers)
			}
		})
	}
}

func TestALargeClusterHasACappedTableAndManyPeersForEachDisk(t *testing.T) {
	disks := cluster(20, 10, 10)
	table := build(t, tlt.Spec{Width: 3, Disks: disks})
	checkWeights(t, table, disks)
	if peers := slices.Min(peerCounts(table, len(disks))); len(table.Rows) > 400_000 || peers < 500 {
		t.Errorf("%d rows, and a disk has only %d peers", len(table.Rows), peers)
	}
}

func TestATinyDiskNeitherFillsFirstNorBloatsTheTable(t *testing.T) {
	disks := weighted(1<<50, 1<<50, 1<<50, 1<<50, 1)
	table := build(t, tlt.Spec{Width: 3, Disks: disks})
	if unusable := table.UnusableWeight(disks); unusable > 1<<44 || len(table.Rows) > 10_000 {
		t.Errorf("%d rows, unusable weight %d", len(table.Rows), unusable)
	}
}

func TestEachDiskLeadsItsPartOfItsRows(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		spec := drawSpec(t, 16, similarWeight())
		table := build(t, spec)
		leads := make(map[tlt.DiskID]float64)
		for _, row := range table.Rows {
			leads[row.Slots[0].Disk]++
		}
		for disk, count := range slotCounts(table) {
			if want := float64(count) / float64(spec.Width); math.Abs(leads[disk]-want) > 3 {
				t.Fatalf("disk %v leads %v rows, want %.1f", disk, leads[disk], want)
			}
		}
	})
}

func TestConsecutiveRowsSeldomShareADisk(t *testing.T) {
	for _, disks := range [][]tlt.Disk{cluster(1, 1, 12), cluster(3, 4, 1), cluster(4, 3, 2)} {
		t.Run(fmt.Sprint(len(disks)), func(t *testing.T) {
			rows, overlaps := build(t, tlt.Spec{Width: 3, Disks: disks}).Rows, 0
			for i := range rows[1:] {
				if setOf(rows[i])&setOf(rows[i+1]) != 0 {
					overlaps++
				}
			}
			// In random order, a third or more would.
			if overlaps > len(rows)/50 {
				t.Errorf("%d of %d rows share a disk with the next", overlaps, len(rows))
			}
		})
	}
}
