package tractserver

import (
	"sync/atomic"
	"testing"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
)

func TestDataAndParityAreRebuiltFromNoMoreShardsThanItTakes(t *testing.T) {
	withCell(t, 6, func(c *cluster, d []*node) {
		stripe := c.putStripe(model.ChunkBytes+100, d[:4]...)
		var fetches atomic.Int64
		for _, n := range d {
			n.onFetch(func(model.TractID) { fetches.Add(1) })
		}
		d[4].wantCellClaim(c.setCell(filling(d[4]), current(d[1]), current(d[2]), current(d[3])))
		d[5].wantCellClaim(c.setCell(current(d[4]), current(d[1]), current(d[2]), filling(d[5])))
		d[4].wantOnly(stripe[0])
		d[5].wantOnly(stripe[3])
		if got := fetches.Load(); got != 4 {
			c.t.Fatalf("two rebuilds of 2+2 read %d shards", got)
		}
	})
}

func TestAMoveDecodesAShardThatHasRotted(t *testing.T) {
	withCell(t, 5, func(c *cluster, d []*node) {
		stripe := c.putStripe(100, d[:4]...)
		d[0].rot(stripe[0], 0)
		d[4].wantCellClaim(c.setCell(current(d[0]), current(d[1]), current(d[2]), current(d[3]), filling(d[4])))
		d[4].wantOnly(stripe[0])
	})
}

func TestRebuildPiecesAShardTogetherFromDamagedOnes(t *testing.T) {
	withCell(t, 5, func(c *cluster, d []*node) {
		stripe := c.putStripe(2*model.ChunkBytes+100, d[:4]...)
		for chunk := range 3 {
			d[1+chunk].rot(stripe[1+chunk], chunk)
		}
		d[4].wantCellClaim(c.setCell(filling(d[4]), current(d[1]), current(d[2]), current(d[3])))
		d[4].wantOnly(stripe[0])
		d[4].wantLost(0)
	})
}

func TestRebuildWaitsForASilentShardThatItNeeds(t *testing.T) {
	for name, spoil := range map[string]func(*node, *model.Tract){
		"rotten":  func(n *node, shard *model.Tract) { n.rot(shard, 0) },
		"missing": func(n *node, shard *model.Tract) { must(n.t, n.DeleteTracts(n.t.Context(), []model.TractID{shard.ID})) },
	} {
		t.Run(name, func(t *testing.T) {
			withCell(t, 5, func(c *cluster, d []*node) {
				stripe := c.putStripe(100, d[:4]...)
				spoil(d[1], stripe[1])
				d[3].silent.Store(true)
				since := c.setCell(filling(d[4]), current(d[1]), current(d[2]), away(d[3]))
				d[4].wantCellClaim(0)
				d[4].wantLost(0)
				d[3].silent.Store(false)
				settle()
				d[4].wantCellClaim(since)
				d[4].wantOnly(stripe[0])
			})
		})
	}
}

func TestAnUnfinishedStripeIsPassedOverAndIsNoLoss(t *testing.T) {
	withCell(t, 5, func(c *cluster, d []*node) {
		c.putStripe(100, d[1])
		whole := c.putStripe(100, d[:4]...)
		d[4].wantCellClaim(c.setCell(filling(d[4]), current(d[1]), current(d[2]), current(d[3])))
		d[4].wantOnly(whole[0])
		d[4].wantLost(0)
	})
}

func TestADeadDiskDoesNotHoldUpAStripeThatItCouldNotComplete(t *testing.T) {
	withDisks(t, 6, func(c *cluster, d []*node) {
		c.setCell(current(d[0]), current(d[1]), current(d[2]), current(d[3]), current(d[4]))
		c.putStripe(100, d[1])
		d[4].silent.Store(true)
		d[5].wantCellClaim(c.setCell(filling(d[5]), current(d[1]), current(d[2]), current(d[3]), away(d[4])))
		d[5].wantLost(0)
	})
}

func TestAStripeThatIsStillLandingIsNotTakenForUnfinished(t *testing.T) {
	withCell(t, 5, func(c *cluster, d []*node) {
		stripe, options := c.putStripe(100, d[0], d[1]), wire.WriteOptions{Version: c.latest().Table(cellID).Epoch}
		d[2].uninformed.Store(true)
		d[3].uninformed.Store(true)
		since := c.setCell(filling(d[4]), current(d[1]), current(d[2]), current(d[3]))

		// Now the writer has every column's word, at the old version.
		must(c.t, d[2].WriteTract(c.t.Context(), stripe[2], options))
		must(c.t, d[3].WriteTract(c.t.Context(), stripe[3], options))
		d[2].uninformed.Store(false)
		settle()
		d[4].wantCellClaim(since)
		d[4].wantOnly(stripe[0])
	})
}

func TestARowThatIsShortOfSlotsRebuildsFromEveryHolder(t *testing.T) {
	withCell(t, 6, func(c *cluster, d []*node) {
		stripe := c.putStripe(100, d[:4]...)
		// The first disk has left the row, and has one of the last two shards.
		d[0].silent.Store(true)
		c.lose(d[2], d[3])
		since := c.setCell(away(d[4]), current(d[1]), filling(d[5]), away(d[3]))
		d[5].wantCellClaim(0)
		d[5].wantLost(0)
		d[0].silent.Store(false)
		settle()
		d[5].wantCellClaim(since)
		d[5].wantOnly(stripe[2])
	})
}

func TestAStripeThatWentWithItsDisksIsRecordedAsLost(t *testing.T) {
	withCell(t, 5, func(c *cluster, d []*node) {
		stripe := c.putStripe(100, d[:4]...)
		c.lose(d[1], d[2], d[3])
		d[4].wantCellClaim(c.setCell(current(d[0]), filling(d[4]), away(d[2]), away(d[3])))
		d[4].wantLost(1)
		d[0].wantOnly(stripe[0])
	})
}
