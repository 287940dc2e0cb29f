package tractserver

import (
	"context"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

func (n *node) wantLost(want int64) {
	n.t.Helper()
	if got := n.beat.Load().Usage.LostTracts; got != want {
		n.t.Fatalf("the disk reports %d lost tracts, want %d", got, want)
	}
}

func TestClaimNamesTheVersionThatBeganTheFill(t *testing.T) {
	withDisks(t, 3, func(c *cluster, d []*node) {
		c.set(current(d[0]), current(d[1]), current(d[2]))
		d[0].silent.Store(true)
		c.set(current(d[0]), away(d[1]), away(d[2]))
		since := c.set(current(d[0]), filling(d[1]), away(d[2]))
		c.set(current(d[0]), filling(d[1]), filling(d[2]))
		d[0].silent.Store(false)
		settle()
		d[1].wantClaim(since)

		// The disk never hears that it was away.
		d[1].uninformed.Store(true)
		c.set(current(d[0]), away(d[1]), current(d[2]))
		missed := c.put(0, 100, d[0], d[2])
		again := c.set(current(d[0]), filling(d[1]), current(d[2]))
		d[1].wantClaim(since)
		d[1].uninformed.Store(false)
		settle()
		d[1].wantClaim(again)
		d[1].wantOnly(missed)

		c.set(current(d[0]), current(d[1]), current(d[2]))
		d[1].wantClaim(0)
	})
}

func TestFillOnlyAddsAndCopiesOnlyWhatWasMissed(t *testing.T) {
	withDisks(t, 2, func(c *cluster, d []*node) {
		c.set(current(d[0]), current(d[1]))
		shared, own, missed := c.put(0, 100, d...), c.put(0, 100, d[1]), c.put(0, 100, d[0])
		c.put(1, 100, d[0])
		d[0].onFetch(func(id model.TractID) {
			if id != missed.ID {
				c.t.Errorf("tract %s was fetched", id)
			}
		})
		d[1].wantClaim(c.set(current(d[0]), filling(d[1])))
		d[1].wantOnly(shared, own, missed)
	})
}

func TestFillWaitsForASilentHolder(t *testing.T) {
	withDisks(t, 3, func(c *cluster, d []*node) {
		c.set(current(d[0]), current(d[1]), current(d[2]))
		tract := c.put(0, 100, d[0], d[1])
		d[0].rot(tract, 0)
		d[1].silent.Store(true)
		since := c.set(current(d[0]), away(d[1]), filling(d[2]))
		d[2].wantClaim(0)
		d[2].wantLost(0)

		d[1].silent.Store(false)
		settle()
		d[2].wantClaim(since)
		d[2].wantOnly(tract)
	})
}

func TestLossIsRecordedOnceEveryHolderHasAnsweredOrIsLost(t *testing.T) {
	for name, end := range map[string]func(*cluster, *node){
		"answered": func(_ *cluster, n *node) { n.silent.Store(false) },
		"lost":     func(c *cluster, n *node) { c.setMember(n, func(member *model.Member) { member.Phase = model.Lost }) },
	} {
		t.Run(name, func(t *testing.T) {
			withDisks(t, 3, func(c *cluster, d []*node) {
				c.set(current(d[0]), current(d[1]), current(d[2]))
				bad, good := c.put(0, 100, d[0]), c.put(0, 100, d[0])
				d[0].rot(bad, 0)
				d[1].silent.Store(true)
				since := c.set(current(d[0]), away(d[1]), filling(d[2]))
				d[2].wantLost(0)
				end(c, d[1])
				settle()
				d[2].wantLost(1)
				d[2].wantClaim(since)
				d[2].wantOnly(good)
			})
		})
	}
}

func TestTractDeletedDuringAFillIsNoLoss(t *testing.T) {
	withDisks(t, 2, func(c *cluster, d []*node) {
		c.set(current(d[0]))
		c.put(0, 100, d[0])
		d[0].onFetch(func(id model.TractID) {
			if err := d[0].DeleteTracts(c.t.Context(), []model.TractID{id}); err != nil {
				c.t.Error(err)
			}
		})
		d[1].wantClaim(c.set(current(d[0]), filling(d[1])))
		d[1].wantLost(0)
		d[1].wantOnly()
	})
}

func TestFillPiecesATractTogetherFromDamagedCopies(t *testing.T) {
	withDisks(t, 3, func(c *cluster, d []*node) {
		c.set(current(d[0]), current(d[1]))
		tract := c.put(0, 2*model.ChunkBytes+100, d[0], d[1])
		d[0].rot(tract, 0)
		d[1].rot(tract, 2)
		d[2].wantClaim(c.set(current(d[0]), current(d[1]), filling(d[2])))
		d[2].wantOnly(tract)
	})
}

func TestRowWithNoCurrentSlotFillsFromEveryHolder(t *testing.T) {
	withDisks(t, 4, func(c *cluster, d []*node) {
		lost, former, peer, filler := d[0], d[1], d[2], d[3]
		c.set(current(lost), current(former))
		early := c.put(0, 100, lost, former)
		lost.silent.Store(true)
		c.set(current(lost), filling(peer))
		late := c.put(0, 100, lost, peer)

		former.silent.Store(true)
		c.setMember(lost, func(member *model.Member) { member.Phase = model.Lost })
		since := c.set(filling(filler), away(peer))
		filler.wantClaim(0)
		former.silent.Store(false)
		settle()
		filler.wantClaim(since)
		filler.wantOnly(early, late)
	})
}

func TestFillGoesOnAcrossADoubling(t *testing.T) {
	withDisks(t, 2, func(c *cluster, d []*node) {
		c.set(current(d[0]))
		var tracts []*model.Tract
		for range 8 {
			tracts = append(tracts, c.put(0, 100, d[0]))
		}
		d[0].silent.Store(true)
		since := c.set(current(d[0]), filling(d[1]))
		c.publish(func(next *model.Layout) { next.Tables = []*tlt.Table{next.Tables[0].Doubled(next.Epoch)} })
		d[0].silent.Store(false)
		settle()
		d[1].wantOnly(tracts...)
		for _, row := range []int{0, tableRows} {
			if !slices.Contains(d[1].beat.Load().Filled, wire.Filled{Table: tlt.Hot, Row: row, Since: since}) {
				c.t.Fatalf("row %d is not claimed", row)
			}
		}
	})
}

func TestRiskiestRowsAreFilledFirst(t *testing.T) {
	const tractsPerRow = 100
	withDisks(t, 4, func(c *cluster, d []*node) {
		c.set(current(d[0]), current(d[1]), current(d[2]))
		for i := range 3 * tractsPerRow {
			c.put(i%3, 100, d[:3]...)
		}
		var mu sync.Mutex
		began, total := time.Now(), make([]time.Duration, 3)
		fetch := func(id model.TractID) {
			mu.Lock()
			total[tlt.RowOf(id.Blob, 0, tableRows)] += time.Since(began)
			mu.Unlock()
			time.Sleep(10 * time.Millisecond)
		}
		for _, n := range d {
			n.onFetch(fetch)
		}
		c.setRows(map[int][]tlt.Slot{
			0: {current(d[0]), current(d[1]), current(d[2]), filling(d[3])},
			1: {current(d[0]), current(d[1]), filling(d[3])},
			2: {current(d[0]), away(d[1]), filling(d[3])},
		})
		settle()
		if total[2] == 0 || total[2] >= total[1] || total[1] >= total[0] {
			c.t.Fatalf("the fetches of rows with 3, 2 and 1 current slots waited for %v in all", total)
		}
	})
}

func TestCopyingYieldsToClients(t *testing.T) {
	withDisks(t, 3, func(c *cluster, d []*node) {
		c.set(current(d[0]))
		var tracts []*model.Tract
		for range 200 {
			tracts = append(tracts, c.put(0, 100, d[0]))
		}
		d[0].onFetch(func(model.TractID) { time.Sleep(50 * time.Millisecond) })
		timeFill := func(n *node, client func(context.Context)) time.Duration {
			c.setRows(map[int][]tlt.Slot{0: {current(d[0]), filling(n)}})
			began := time.Now()
			for ; len(n.beat.Load().Filled) == 0 && time.Since(began) < time.Minute; pass(10 * time.Millisecond) {
				client(c.t.Context())
			}
			n.wantOnly(tracts...)
			return time.Since(began)
		}
		idle := timeFill(d[1], func(context.Context) {})
		busy := timeFill(d[2], func(ctx context.Context) {
			_, _ = d[2].ReadTract(ctx, tracts[0].ID, 0, make([]byte, 100)) // It is load, found or not.
		})
		if busy < 2*idle {
			c.t.Fatalf("the fill took %v on an idle disk and %v on a busy one", idle, busy)
		}
	})
}

func TestFillTakesWhatAnyCurrentPeerHas(t *testing.T) {
	withDisks(t, 3, func(c *cluster, d []*node) {
		c.set(current(d[0]), current(d[1]), current(d[2]))
		first, second := c.put(0, 100, d[0]), c.put(0, 100, d[1])
		d[2].wantClaim(c.set(current(d[0]), current(d[1]), filling(d[2])))
		d[2].wantOnly(first, second)
	})
}
