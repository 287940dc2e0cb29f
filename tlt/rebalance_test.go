package tlt_test

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/tlt"
)

func rebalance(t fataler, table *tlt.Table, disks []tlt.Disk, width int, seed uint64) []tlt.Move {
	t.Helper()
	moves, err := table.Rebalance(disks, width, seed)
	if err != nil {
		t.Fatalf("Rebalance: %v", err)
	}
	for _, move := range moves {
		if _, ok := table.Rows[move.Row].Slot(move.To); ok {
			t.Fatalf("%+v names a disk of its row %+v", move, table.Rows[move.Row])
		}
	}
	return moves
}

// moved returns the table after the moves, which are left pending in old columns if so asked.
func moved(t fataler, table *tlt.Table, width int, moves []tlt.Move, pending bool) *tlt.Table {
	t.Helper()
	next := &tlt.Table{ID: table.ID, Epoch: table.Epoch, Width: width, Rows: slices.Clone(table.Rows)}
	for i, row := range table.Rows {
		next.Rows[i].Slots = slices.Concat(row.Slots[:table.Width], make([]tlt.Slot, width-table.Width), row.Slots[table.Width:])
	}
	for _, move := range moves {
		row, slot := &next.Rows[move.Row], tlt.Slot{Disk: move.To, Column: uint8(move.Column)}
		slot.Pending = pending && move.Column < table.Width
		if slot.Pending {
			row.Slots = append(row.Slots, slot)
		} else {
			row.Slots[move.Column] = slot
		}
	}
	marshal(t, next)
	return next
}

// drawChange draws a table, and other disks and a width to balance it over.
func drawChange(t *rapid.T, maxDisks int, weights *rapid.Generator[uint64]) (*tlt.Table, tlt.Spec) {
	after, before := drawSpec(t, maxDisks, weights), drawSpec(t, maxDisks, similarWeight())
	if rapid.Bool().Draw(t, "disks stay where they were") {
		for i := range min(len(before.Disks), len(after.Disks)) {
			before.Disks[i].Domain = after.Disks[i].Domain
		}
	}
	before.Width = min(before.Width, after.Width)
	return build(t, before), after
}

func TestANewTableNeedsNoMoveAndNoDoubling(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		spec := drawSpec(t, 8, rapid.OneOf(anyWeight(), similarWeight()))
		table := build(t, spec)
		if moves := rebalance(t, table, spec.Disks, spec.Width, spec.Seed+1); len(moves) > 0 {
			t.Fatalf("%d moves", len(moves))
		}
		if table.NeedsDoubling(spec.Disks, spec.Width) {
			t.Fatalf("%d rows need doubling", len(table.Rows))
		}
	})
}

func TestRebalancingGivesTheBestSpreadAndMeetsTheWeights(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		table, spec := drawChange(t, 9, similarWeight())
		table = moved(t, table, spec.Width, rebalance(t, table, spec.Disks, spec.Width, spec.Seed), false)
		best := bestRows(spec)
		for i, row := range table.Rows {
			if !slices.Contains(best, setOf(row)) {
				t.Fatalf("row %d is %b, and the best rows are %b", i, setOf(row), best)
			}
		}
		counts, lowest := slotCounts(table), lowestPeakLoad(spec)
		for _, disk := range spec.Disks {
			allowed := lowest * float64(disk.Weight) * float64(len(table.Rows))
			if got := float64(counts[disk.ID]); got > 1.02*allowed+2 {
				t.Fatalf("disk %v has %v slots, and needs at most %.1f", disk.ID, got, allowed)
			}
		}
	})
}

func TestATableThatHasHadItsMovesNeedsNoMore(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		table, spec := drawChange(t, 12, rapid.OneOf(anyWeight(), similarWeight()))
		table.Rows = table.Rows[:rapid.IntRange(1, 200).Draw(t, "length")]
		moves := rebalance(t, table, spec.Disks, spec.Width, spec.Seed)
		for _, pending := range []bool{false, true} {
			next := moved(t, table, spec.Width, moves, pending)
			if again := rebalance(t, next, spec.Disks, spec.Width, rapid.Uint64().Draw(t, "seed")); len(again) > 0 {
				t.Fatalf("pending %v: %d moves, and then %d", pending, len(moves), len(again))
			}
		}
	})
}

func TestMovesDependOnTheSeedAndNotOnTheOrderOfDisks(t *testing.T) {
	disks := cluster(4, 2, 2)
	table := build(t, tlt.Spec{Width: 3, Disks: disks[1:]})
	before, moves := marshal(t, table), rebalance(t, table, disks, 3, 1)
	slices.Reverse(disks)
	if !slices.Equal(moves, rebalance(t, table, disks, 3, 1)) || slices.Equal(moves, rebalance(t, table, disks, 3, 2)) {
		t.Error("the moves do not follow the seed")
	}
	if !slices.Equal(before, marshal(t, table)) {
		t.Error("the table changed")
	}
}

func TestAColumnWithAPendingSlotIsNotMovedAgain(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		table, spec := drawChange(t, 10, similarWeight())
		table.Rows = table.Rows[:50]
		table = moved(t, table, spec.Width, rebalance(t, table, spec.Disks, spec.Width, spec.Seed), true)
		disks := rapid.Permutation(cluster(3, 2, 4)).Draw(t, "disks")[:2*spec.Width]
		moves := rebalance(t, table, disks, spec.Width, spec.Seed)
		for i, row := range moved(t, table, spec.Width, moves, true).Rows {
			pending := make([]int, spec.Width)
			for _, slot := range row.Slots[spec.Width:] {
				pending[slot.Column]++
			}
			for column, slot := range row.Slots[:spec.Width] {
				listed := slices.ContainsFunc(disks, func(disk tlt.Disk) bool { return disk.ID == slot.Disk })
				if pending[column] > 1 || pending[column] == 0 && !listed {
					t.Fatalf("column %d of row %d: %+v", column, i, row)
				}
			}
		}
	})
}

func worstDeviation(table *tlt.Table, disks int) (worst float64) {
	for _, count := range slotCounts(table) {
		worst = max(worst, math.Abs(float64(count*disks)/float64(len(table.Rows)*table.Width)-1))
	}
	return worst
}

func TestGrowingOneDiskAtATimeMovesLittleAndStaysFair(t *testing.T) {
	for name, c := range map[string]struct {
		disks        []tlt.Disk
		width, first int
	}{
		"one copy":   {cluster(1, 1, 24), 1, 1},
		"two copies": {cluster(1, 24, 1), 2, 2},
		"one host":   {cluster(1, 1, 36), 3, 3},
		"racks":      {cluster(12, 2, 2), 3, 40},
		"wide":       {cluster(1, 14, 1), 8, 8},
	} {
		t.Run(name, func(t *testing.T) {
			random := seeded.Rand(t)
			table := build(t, tlt.Spec{Width: c.width, Disks: c.disks[:c.first], Seed: random.Uint64()})
			for n := c.first + 1; n <= len(c.disks); n++ {
				for table.NeedsDoubling(c.disks[:n], c.width) {
					table = table.Doubled(0)
				}
				moves := rebalance(t, table, c.disks[:n], c.width, random.Uint64())
				table = moved(t, table, c.width, moves, false)
				if part := float64(len(moves)*n) / float64(len(table.Rows)*c.width); part > 1.1 {
					t.Fatalf("disk %d moved %.2f times its share", n, part)
				}
				if worst := worstDeviation(table, n); worst > 0.035 || len(slotCounts(table)) != n {
					t.Fatalf("with %d disks, one is %.1f%% from its share", n, 100*worst)
				}
				allowed, want := tlt.PairRule(c.disks[:n], c.width), 0
				for peer := range n - 1 {
					if allowed(n-1, peer) {
						want++
					}
				}
				if got := peerCounts(table, n)[n-1]; got != want {
					t.Fatalf("disk %d has %d peers, want %d", n, got, want)
				}
			}
		})
	}
}

func TestALostDisksSlotsAloneMoveAndGoEvenlyToTheSurvivors(t *testing.T) {
	for _, disks := range [][]tlt.Disk{cluster(1, 6, 1), cluster(1, 12, 1), cluster(6, 2, 2), cluster(10, 5, 4)} {
		t.Run(fmt.Sprint(len(disks)), func(t *testing.T) {
			seed := seeded.Seed(t)
			table := build(t, tlt.Spec{Width: 3, Disks: disks, Seed: seed})
			moves, received := rebalance(t, table, disks[1:], 3, seed), make(map[tlt.DiskID]int)
			for _, move := range moves {
				if from := table.Rows[move.Row].Slots[move.Column].Disk; from != disks[0].ID {
					t.Fatalf("%+v takes a slot from disk %v", move, from)
				}
				received[move.To]++
			}
			if want := slotCounts(table)[disks[0].ID]; len(moves) != want {
				t.Fatalf("%d moves for %d slots", len(moves), want)
			}
			for disk, count := range received {
				if even := float64(len(moves)) / float64(len(disks)-1); float64(count) > 1.05*even+2 {
					t.Errorf("disk %v gets %d slots, and an even part is %.1f", disk, count, even)
				}
			}
		})
	}
}

func TestAReplacementTakesTheSlotsOfTheDiskThatItReplaces(t *testing.T) {
	disks := cluster(1, 13, 1)
	table := build(t, tlt.Spec{Width: 3, Disks: disks[:12]})
	if got, want := len(rebalance(t, table, disks[1:], 3, 1)), slotCounts(table)[1]; got != want {
		t.Errorf("%d moves, want %d", got, want)
	}
}

func TestBadRebalancesAreRefused(t *testing.T) {
	table := tableOf([]tlt.DiskID{1, 2})
	table.Rows[0].Slots = append(table.Rows[0].Slots, tlt.Slot{Disk: 3, Pending: true})
	for name, c := range map[string]struct {
		disks []tlt.Disk
		width int
		want  error
	}{
		"narrower":            {weighted(1, 1, 1), 1, tlt.ErrWidth},
		"too few disks":       {weighted(1), 2, tlt.ErrTooFewDisks},
		"zero weight":         {weighted(1, 0), 2, tlt.ErrWeight},
		"none free to add to": {weighted(1, 1, 1), 3, tlt.ErrTooFewDisks},
	} {
		if _, err := table.Rebalance(c.disks, c.width, 0); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func TestDoublingKeepsEveryTractOnItsDisks(t *testing.T) {
	table := build(t, tlt.Spec{Epoch: 4, Width: 3, Disks: cluster(3, 2, 1)})
	before, doubled := marshal(t, table), table.Doubled(9)
	marshal(t, doubled)
	if doubled.Epoch != 9 || len(doubled.Rows) != 2*len(table.Rows) {
		t.Fatalf("epoch %d, length %d", doubled.Epoch, len(doubled.Rows))
	}
	for tract := range int64(len(doubled.Rows)) {
		want := tlt.Row{Version: 9, Slots: table.Rows[table.Locate(tlt.GUID{1}, tract)].Slots}
		if got := doubled.Rows[doubled.Locate(tlt.GUID{1}, tract)]; !reflect.DeepEqual(got, want) {
			t.Fatalf("tract %d is in %+v, want %+v", tract, got, want)
		}
	}
	clear(doubled.Rows)
	if !slices.Equal(before, marshal(t, table)) {
		t.Error("the tables share their rows")
	}
}

func TestDoublingFollowsGrowthUpToACap(t *testing.T) {
	table := build(t, tlt.Spec{Width: 3, Disks: cluster(1, 3, 1)})
	for _, c := range []struct{ hosts, length int }{{2, 513}, {3, 1026}, {100, 513 << 9}, {1000, 513 << 9}} {
		for disks := cluster(10, c.hosts, 1); table.NeedsDoubling(disks, 3) && len(table.Rows) <= c.length; {
			table = table.Doubled(0)
		}
		if len(table.Rows) != c.length {
			t.Fatalf("%d disks have %d rows, want %d", 10*c.hosts, len(table.Rows), c.length)
		}
	}
}
