package tractserver

import (
	"testing"
	"testing/synctest"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

func TestTractsAreDroppedOnlyWhenTheRowIsSettledWithoutTheDisk(t *testing.T) {
	withDisks(t, 4, func(c *cluster, d []*node) {
		c.set(current(d[0]), current(d[1]))
		moved, other := c.put(0, 100, d[0], d[1]), c.put(1, 100, d[0], d[1])
		for _, slots := range [][]tlt.Slot{
			{away(d[0]), current(d[1])},
			{filling(d[2]), current(d[1])},
			{current(d[2]), away(d[1])},
			{current(d[2]), current(d[1]), filling(d[3])},
		} {
			c.set(slots...)
			d[0].wantOnly(moved, other)
		}
		c.set(current(d[3]), current(d[1]))
		d[0].wantOnly(other)
		d[2].wantOnly()
	})
}

func TestDropIsDecidedAgainAtTheCommit(t *testing.T) {
	withDisks(t, 2, func(c *cluster, d []*node) {
		c.set(current(d[0]))
		tract := c.put(0, 100, d[0])
		c.set(filling(d[1]))

		// The disk is held up after it has seen that its row has the tract.
		other, held := c.newTract(1, 100), make(chan struct{})
		d[1].onList(func() { <-held })
		c.set(current(d[1]))
		release := d[0].holdCommits(other)
		close(held)
		synctest.Wait()
		d[1].silent.Store(true)
		c.set(current(d[1]), filling(d[0]))
		release()
		settle()
		d[0].wantOnly(tract, other)
	})
}

func TestRowThatMovedWhileTheServerWasDownIsDropped(t *testing.T) {
	withDisks(t, 2, func(c *cluster, d []*node) {
		c.set(current(d[0]))
		c.put(0, 100, d[0])
		c.set(filling(d[1]))
		must(c.t, d[0].stop())
		c.set(current(d[1]))
		must(c.t, d[0].start())
		settle()
		d[0].wantOnly()
	})
}

func TestCopyThatOutlivesItsSlotLeavesNothing(t *testing.T) {
	withDisks(t, 2, func(c *cluster, d []*node) {
		c.set(current(d[0]))
		c.put(0, 100, d[0])
		fetch := make(chan struct{})
		d[0].onFetch(func(model.TractID) { <-fetch })
		c.set(current(d[0]), filling(d[1]))
		c.set(current(d[0]))
		close(fetch)
		settle()
		d[1].wantOnly()
	})
}
