package tractserver

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

const tractsInRow = 10

// withRowsToFill has a disk join every row of another. It runs no rounds but those that the test asks for.
func withRowsToFill(t *testing.T, test func(c *cluster, from *node, to *filler, tracts [tableRows][]*model.Tract)) {
	t.Helper()
	withDisks(t, 2, func(c *cluster, d []*node) {
		c.set(current(d[0]))
		var tracts [tableRows][]*model.Tract
		for row := range tableRows {
			for range tractsInRow {
				tracts[row] = append(tracts[row], c.put(row, 100, d[0]))
			}
		}
		must(c.t, d[1].stop())
		c.setAll(current(d[0]), filling(d[1]))
		layout, err := d[1].config.Cluster.Refresh(c.t.Context())
		must(c.t, err)
		idle, err := newDiskServer(c.t.Context(), d[1].config, layout)
		must(c.t, err)
		defer func() { must(c.t, idle.Close()) }()
		test(c, d[0], &idle.filler, tracts)
	})
}

func (c *cluster) runRound(f *filler, maxTracts int) error {
	layout := f.rows.adopted.Load()
	_, err := f.round(c.t.Context(), layout, f.unfilled(layout), maxTracts)
	return err
}

func TestARoundThatCannotHoldEveryRowFinishesWholeOnes(t *testing.T) {
	withRowsToFill(t, func(c *cluster, from *node, to *filler, _ [tableRows][]*model.Tract) {
		var listings atomic.Int64
		from.onList(func() { listings.Add(1) })
		for round := int64(1); round <= 2; round++ {
			must(c.t, c.runRound(to, 2*tractsInRow+tractsInRow/2))
			rows, tracts, left := int64(len(to.claims())), to.disk.Usage().Tracts, to.rebalance.left.Load()
			if rows != 2*round || tracts != rows*tractsInRow || left != (tableRows-rows)*tractsInRow*100 || listings.Load() != round {
				c.t.Fatalf("after round %d: %d rows are full, with %d tracts; %d bytes are left; %d listings", round, rows, tracts, left, listings.Load())
			}
		}
	})
}

func TestARowThatIsLargerThanThePlanIsFinishedBeforeTheNextIsBegun(t *testing.T) {
	withRowsToFill(t, func(c *cluster, _ *node, to *filler, _ [tableRows][]*model.Tract) {
		for round := 1; round <= 2*tableRows; round++ {
			must(c.t, c.runRound(to, tractsInRow/2))
			if rows, tracts := len(to.claims()), to.disk.Usage().Tracts; rows != round/2 || tracts != int64(round*tractsInRow/2) {
				c.t.Fatalf("after round %d: %d rows are full, with %d tracts", round, rows, tracts)
			}
		}
	})
}

func TestRowsThatWaitLeaveRoomForTheOthers(t *testing.T) {
	withRowsToFill(t, func(c *cluster, from *node, to *filler, tracts [tableRows][]*model.Tract) {
		fills := to.unfilled(to.rows.adopted.Load())
		for _, fill := range fills[:tableRows-1] {
			for _, tract := range tracts[fill.Row] {
				from.badSectors.Store(tract.ID, 0)
			}
		}
		for range tableRows - 1 {
			wantError(c.t, c.runRound(to, tractsInRow), base.ErrUnreadable)
			time.Sleep(minFillPause)
		}
		must(c.t, c.runRound(to, tractsInRow))
		if claims := to.claims(); len(claims) != 1 || claims[0] != fills[tableRows-1].Filled {
			c.t.Fatalf("the disk claims %v", claims)
		}
	})
}

func TestATractThatIsDeletedDoesNotCostItsRowAnotherRound(t *testing.T) {
	withRowsToFill(t, func(c *cluster, from *node, to *filler, tracts [tableRows][]*model.Tract) {
		from.onList(func() {
			if err := from.DeleteTracts(c.t.Context(), []model.TractID{tracts[0][0].ID}); err != nil {
				c.t.Error(err)
			}
		})
		must(c.t, c.runRound(to, maxPlanned))
		if claims := to.claims(); len(claims) != tableRows {
			c.t.Fatalf("the disk claims %v", claims)
		}
	})
}

func TestWhatWasCopiedOutlivesAPauseAndARestart(t *testing.T) {
	const count = 200
	withDisks(t, 2, func(c *cluster, d []*node) {
		c.set(current(d[0]))
		var tracts []*model.Tract
		for range count {
			tracts = append(tracts, c.put(0, 100, d[0]))
		}
		var fetches atomic.Int64
		d[0].onFetch(func(model.TractID) {
			fetches.Add(1)
			time.Sleep(time.Second)
		})
		c.setRows(map[int][]tlt.Slot{0: {current(d[0]), filling(d[1])}})
		pass(3 * time.Second)
		c.set(current(d[0]), away(d[1]))
		d[1].restart()
		settle()
		copied := d[1].disk.Usage().Tracts
		if copied == 0 || fetches.Swap(0) == count {
			c.t.Fatalf("the disk has %d tracts, and must stop fetching when its slot is away", copied)
		}
		d[1].wantClaim(c.set(current(d[0]), filling(d[1])))
		d[1].wantOnly(tracts...)
		if got := fetches.Load(); got != count-copied {
			c.t.Fatalf("it had %d tracts of %d, and fetched %d more", copied, count, got)
		}
	})
}
