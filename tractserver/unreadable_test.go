package tractserver

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/blob/mutable"
	"github.com/flatstore/flatstore/internal/cluster/model"
)

func TestFillWaitsForADeviceThatFailsItsReadsAndCopiesTheRest(t *testing.T) {
	withDisks(t, 3, func(c *cluster, d []*node) {
		c.set(current(d[0]), current(d[1]))
		waiting, other := c.put(0, 100, d[0]), c.put(0, 100, d[0], d[1])
		undo := d[0].refuseReads()
		since := c.set(current(d[0]), current(d[1]), filling(d[2]))
		d[2].wantClaim(0)
		d[2].wantLost(0)
		d[2].wantOnly(other)

		undo()
		settle()
		d[2].wantClaim(since)
		d[2].wantOnly(waiting, other)
	})
}

func TestRebuildWaitsForDevicesThatFailTheirReads(t *testing.T) {
	withCell(t, 5, func(c *cluster, d []*node) {
		stripe := c.putStripe(100, d[:4]...)
		c.lose(d[0])
		undo := d[1].refuseReads()
		d[2].refuseReads()
		since := c.setCell(filling(d[4]), current(d[1]), current(d[2]), current(d[3]))
		d[4].wantCellClaim(0)
		d[4].wantLost(0)
		undo()
		settle()
		d[4].wantCellClaim(since)
		d[4].wantOnly(stripe[0])
	})
}

func TestCopiesWithBadSectorsArePiecedTogether(t *testing.T) {
	withDisks(t, 3, func(c *cluster, d []*node) {
		c.set(current(d[0]), current(d[1]))
		tract := c.put(0, 2*model.ChunkBytes+100, d[0], d[1])
		d[0].badSectors.Store(tract.ID, 0)
		d[1].badSectors.Store(tract.ID, 2)
		d[2].wantClaim(c.set(current(d[0]), current(d[1]), filling(d[2])))
		d[2].wantOnly(tract)
	})
}

func TestShardsWithBadSectorsArePiecedTogether(t *testing.T) {
	withCell(t, 5, func(c *cluster, d []*node) {
		stripe := c.putStripe(2*model.ChunkBytes+100, d[:4]...)
		c.lose(d[0])
		for chunk := range 3 {
			d[1+chunk].badSectors.Store(stripe[1+chunk].ID, chunk)
		}
		d[4].wantCellClaim(c.setCell(filling(d[4]), current(d[1]), current(d[2]), current(d[3])))
		d[4].wantOnly(stripe[0])
	})
}

func TestATractThatCannotBeReadIsRewritten(t *testing.T) {
	for name, find := range map[string]func(*node, *model.Tract){
		"found by the scrub": func(*node, *model.Tract) { pass(2 * scrubStep) },
		"found by a read": func(n *node, tract *model.Tract) {
			_, err := n.ReadTract(n.t.Context(), tract.ID, 0, make([]byte, tract.Length))
			wantError(n.t, err, base.ErrUnreadable)
			pass(2 * retryMissingAfter)
		},
	} {
		t.Run(name, func(t *testing.T) {
			withDisks(t, 2, func(c *cluster, d []*node) {
				// The rot is there to show that the bytes were written again.
				tract := rotted(c, d, 1)[0]
				d[0].restart()
				undo := d[0].refuseReads()
				find(d[0], tract)
				undo()
				d[0].wantOnly(tract)
			})
		})
	}
}

func TestADeviceThatKeepsFailingReadsIsAConcernUntilItStops(t *testing.T) {
	withDisks(t, 1, func(c *cluster, d []*node) {
		c.set(current(d[0]))
		tract := c.put(0, 100, d[0])
		undo := d[0].refuseReads()
		if d[0].has(tract) {
			c.t.Fatal("the device still reads")
		}
		// One failed read is no concern, until the data proves to have no other copy.
		pass(2 * heartbeatInterval)
		d[0].wantNoConcern()
		pass(retryMissingAfter + time.Second)
		d[0].wantMissing(tract)
		d[0].wantConcern(true, "Check its cable and the kernel's log")
		pass(stuckAfter)
		d[0].wantConcern(true, "keeps failing reads")
		d[0].wantMissing(tract)
		d[0].wantLost(0)

		undo()
		pass(2 * retryMissingAfter)
		d[0].wantNoConcern()
		d[0].wantMissing()
		d[0].wantOnly(tract)
	})
}

func TestAMutableTractOutlastsDevicesThatFailTheirReads(t *testing.T) {
	withBlob(t, "old", func(c *cluster, d []*node, blob *mutable.Blob) {
		c.setState(away(d[2]))
		settle()
		must(c.t, blob.WriteTract(c.t.Context(), 0, []byte("new")))
		undo := d[0].refuseReads()
		d[1].refuseReads()
		c.setState(filling(d[2]))
		settle()
		if got := string(d[2].firstTract()); got != "old" || len(d[2].beat.Load().Filled) == tableRows {
			c.t.Fatalf("the filling disk has %q, and claims %v", got, d[2].beat.Load().Filled)
		}
		ctx, cancel := context.WithTimeout(c.t.Context(), time.Hour)
		defer cancel()
		if _, err := blob.ReadAt(ctx, make([]byte, 3), 0); !errors.Is(err, base.ErrUnavailable) || errors.Is(err, mutable.ErrLost) {
			c.t.Fatalf("the read gave %v", err)
		}
		undo()
		c.wantContents(blob, "new")
	})
}

func TestAReadOfAMutableTractRewritesACopyThatCannotBeRead(t *testing.T) {
	contents := seeded.Bytes(1, 1000)
	withBlob(t, string(contents), func(c *cluster, d []*node, blob *mutable.Blob) {
		var undo []func()
		for _, n := range d[:2] {
			n.spoil(contents[:32])
			undo = append(undo, n.refuseReads())
		}
		// Each read begins at any disk, and no time passes for a disk to repair itself.
		for range 100 {
			buf := make([]byte, len(contents))
			if _, err := blob.ReadAt(c.t.Context(), buf, 0); err != nil || string(buf) != string(contents) {
				c.t.Fatalf("the read gave other bytes, or %v", err)
			}
		}
		undo[0]()
		undo[1]()
		if string(d[0].firstTract()) != string(contents) && string(d[1].firstTract()) != string(contents) {
			c.t.Fatal("neither copy was rewritten")
		}
	})
}
