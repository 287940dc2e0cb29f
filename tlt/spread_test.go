package tlt_test

import (
	"math"
	"math/bits"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/flatstore/flatstore/tlt"
)

// A diskSet has bit i set for the disk whose id is i+1.
type diskSet uint

func setOf(row tlt.Row) diskSet {
	var set diskSet
	for _, slot := range row.Slots {
		set |= 1 << (slot.Disk - 1)
	}
	return set
}

func (s diskSet) size() int { return bits.OnesCount(uint(s)) }

// unevenness lists how many of a set's disks are in each site, fullest first,
// and then the same for racks and for hosts. The lower list is the more even.
func unevenness(disks []tlt.Disk, set diskSet) []int {
	var all []int
	for depth := 1; depth <= 3; depth++ {
		counts := make(map[[3]string]int)
		for i, disk := range disks {
			var path [3]string
			copy(path[:depth], []string{disk.Domain.Site, disk.Domain.Rack, disk.Domain.Host})
			counts[path] += int(set >> i & 1)
		}
		start := len(all)
		for _, count := range counts {
			all = append(all, count)
		}
		slices.SortFunc(all[start:], func(a, b int) int { return b - a })
	}
	return all
}

// bestRows tries every possible row, and returns those that are most even.
func bestRows(spec tlt.Spec) []diskSet {
	var best []diskSet
	var lowest []int
	for set := range diskSet(1) << len(spec.Disks) {
		if set.size() != spec.Width {
			continue
		}
		score := unevenness(spec.Disks, set)
		switch order := slices.Compare(score, lowest); {
		case best == nil || order < 0:
			best, lowest = []diskSet{set}, score
		case order == 0:
			best = append(best, set)
		}
	}
	return best
}

func TestEveryRowHasTheBestPossibleSpread(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		spec := drawSpec(t, 10, anyWeight())
		best := bestRows(spec)
		for i, row := range build(t, spec).Rows {
			if !slices.Contains(best, setOf(row)) {
				t.Fatalf("row %d is %b, and the best rows are %b", i, setOf(row), best)
			}
		}
	})
}

func TestEveryAllowedPairSharesARow(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		spec := drawSpec(t, 10, similarWeight())
		var rows []diskSet
		for _, row := range build(t, spec).Rows {
			rows = append(rows, setOf(row))
		}
		best := bestRows(spec)
		for pair := range diskSet(1) << len(spec.Disks) {
			hasPair := func(row diskSet) bool { return row&pair == pair }
			if pair.size() == 2 && slices.ContainsFunc(best, hasPair) && !slices.ContainsFunc(rows, hasPair) {
				t.Fatalf("no row of %d has the pair %b", len(rows), pair)
			}
		}
	})
}

func TestAPairIsAllowedExactlyWhenABestRowHasIt(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		spec := drawSpec(t, 10, similarWeight())
		best, allowed := bestRows(spec), tlt.PairRule(spec.Disks, spec.Width)
		for a := range spec.Disks {
			for b := range a {
				pair := diskSet(1<<a | 1<<b)
				want := slices.ContainsFunc(best, func(row diskSet) bool { return row&pair == pair })
				if got := allowed(a, b); got != want {
					t.Fatalf("pair %b allowed: %v, want %v", pair, got, want)
				}
			}
		}
	})
}

// If every best row has at least k disks of some set, one of those must carry k
// slots a row for each unit of the set's weight. The highest such bound can be
// reached, because the best rows are the bases of a matroid.
func lowestPeakLoad(spec tlt.Spec) float64 {
	best, peak := bestRows(spec), 0.0
	for set := diskSet(1); set < 1<<len(spec.Disks); set++ {
		forced, weight := spec.Width, 0.0
		for _, row := range best {
			forced = min(forced, (row & set).size())
		}
		for i, disk := range spec.Disks {
			weight += float64(set>>i&1) * float64(disk.Weight)
		}
		peak = max(peak, float64(forced)/weight)
	}
	return peak
}

func TestNoDiskFillsSoonerThanTheSpreadForces(t *testing.T) {
	for name, weights := range map[string]*rapid.Generator[uint64]{"similar": similarWeight(), "any": anyWeight()} {
		t.Run(name, rapid.MakeCheck(func(t *rapid.T) {
			spec := drawSpec(t, 9, weights)
			table := build(t, spec)
			counts, lowest := slotCounts(table), lowestPeakLoad(spec)
			for _, disk := range spec.Disks {
				allowed := lowest * float64(disk.Weight) * float64(len(table.Rows))
				if got := float64(counts[disk.ID]); got > math.Ceil(1.021*allowed) {
					t.Fatalf("disk %v has %v slots, and needs at most %.1f", disk.ID, got, allowed)
				}
			}
		}))
	}
}
