package tractserver

import (
	"fmt"
	"sync"
	"testing"

	"github.com/flatstore/flatstore/internal/blob/mutable"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// noteDamage answers a disk's report of damage, for rows that cannot do without it.
func (c *cluster) noteDamage(n *node) {
	c.setMember(n, func(member *model.Member) { member.Refilled, member.Version = n.run, c.latest().Epoch+1 })
}

func TestAFormerHolderHandsBackWhatAFillPassedOver(t *testing.T) {
	for name, test := range map[string]struct{ raiseBefore, raiseAfter bool }{
		"with markers": {raiseBefore: true}, "without markers": {}, "before there were markers": {raiseAfter: true},
	} {
		t.Run(name, func(t *testing.T) {
			withDisks(t, 3, func(c *cluster, d []*node) {
				if test.raiseBefore {
					c.raiseFormat()
				}
				tract := passedOver(c, d)
				if test.raiseAfter {
					c.raiseFormat()
				}
				// It is the former holder that must act.
				d[0].silent.Store(true)
				must(c.t, d[0].start())
				settle()
				d[2].wantOnly(tract)
				d[0].wantOnly()
			})
		})
	}
}

func TestNothingIsDroppedUntilEveryDiskOfTheRowHasAnswered(t *testing.T) {
	withDisks(t, 3, func(c *cluster, d []*node) {
		c.raiseFormat()
		c.set(current(d[0]), current(d[1]))
		tract := c.put(0, 100, d[0], d[1])
		c.set(filling(d[2]), current(d[1]))
		d[2].silent.Store(true)
		c.set(current(d[2]), current(d[1]))
		pass(2 * stuckAfter)
		d[0].wantOnly(tract)
		d[0].wantConcern(false, fmt.Sprintf("disk %s does not answer", d[2].id))
		d[2].silent.Store(false)
		settle()
		d[0].wantOnly()
		d[0].wantNoConcern()
	})
}

func TestATractThatTheRowLostToJournalDamageIsHandedBack(t *testing.T) {
	withDisks(t, 3, func(c *cluster, d []*node) {
		c.raiseFormat()
		c.set(current(d[0]), current(d[1]))
		lost, other := c.put(0, 100, d[0], d[1]), c.put(0, 100, d[0], d[1])
		must(c.t, d[0].stop())
		d[1].loseRecord(lost)
		c.noteDamage(d[1])
		c.set(filling(d[2]), current(d[1]))
		c.set(current(d[2]), current(d[1]))
		must(c.t, d[0].start())
		settle()
		d[0].wantOnly()
		d[1].wantOnly(lost, other)
		d[2].wantOnly(lost, other)

		// Once the damage is behind it, what the row lacks was deleted.
		c.set(current(d[2]), filling(d[0]))
		must(c.t, d[0].stop())
		d[1].delete(lost)
		d[2].delete(lost)
		c.set(current(d[2]), current(d[1]))
		must(c.t, d[0].start())
		settle()
		d[0].wantOnly()
		d[1].wantOnly(other)
	})
}

func TestADamagedLastCopyHoldsUpADrainUntilItIsDeleted(t *testing.T) {
	withDisks(t, 2, func(c *cluster, d []*node) {
		c.raiseFormat()
		c.set(current(d[0]))
		bad, good := c.put(0, 100, d[0]), c.put(0, 100, d[0])
		d[0].rot(bad, 0)
		c.setMember(d[0], func(member *model.Member) { member.Phase = model.Draining })
		c.set(current(d[0]), filling(d[1]))
		c.set(current(d[1]))
		pass(2 * stuckAfter)
		if _, kept := d[0].disk.Stat(bad.ID); !kept || d[0].has(good) {
			c.t.Fatal("the disk has not kept the damaged tract alone")
		}
		d[0].wantConcern(true, "own copies are damaged")
		d[1].delete(bad)
		settle()
		d[0].wantOnly()
		d[0].wantNoConcern()
	})
}

func TestAFormerHolderReplacesACopyThatItsRowKnowsToBeDamaged(t *testing.T) {
	withDisks(t, 2, func(c *cluster, d []*node) {
		c.raiseFormat()
		c.set(current(d[0]))
		tract, other := c.put(0, 100, d[0]), c.put(0, 100, d[0])
		c.set(current(d[0]), filling(d[1]))
		must(c.t, d[0].stop())
		c.set(current(d[1]))
		d[1].rot(tract, 0)
		must(c.t, d[1].repairTract(c.t.Context(), tract.ID))
		// It is the former holder that must act.
		d[0].silent.Store(true)
		must(c.t, d[0].start())
		settle()
		d[1].wantOnly(tract, other)
		d[0].wantOnly()
	})
}

func TestAListingIsNotBelievedOfARowThatHasChangedSince(t *testing.T) {
	withDisks(t, 3, func(c *cluster, d []*node) {
		c.raiseFormat()
		c.set(current(d[0]))
		tract := c.put(0, 100, d[0])
		d[1].onList(func() { c.setRows(map[int][]tlt.Slot{0: {filling(d[2])}}) })
		d[0].silent.Store(true)
		c.set(current(d[1]))
		d[0].wantOnly(tract)
	})
}

func TestDamageThatIsReportedDuringAListingIsAllowedFor(t *testing.T) {
	withDisks(t, 2, func(c *cluster, d []*node) {
		c.raiseFormat()
		c.set(current(d[0]))
		tract := c.put(0, 100, d[0])
		d[1].onList(sync.OnceFunc(func() { c.noteDamage(d[1]) }))
		c.set(current(d[1]))
		d[1].wantOnly(tract)
		d[0].wantOnly()
	})
}

func TestAMutableTractIsHandedBackUnlessItsBlobWasDeleted(t *testing.T) {
	for _, deleted := range []bool{false, true} {
		t.Run(fmt.Sprint("deleted: ", deleted), func(t *testing.T) {
			withDisks(t, 3, func(c *cluster, d []*node) {
				const contents = "a write that is about to rot"
				c.setAll(current(d[0]), current(d[1]))
				client := c.newClient()
				blob, err := client.Create(c.t.Context(), blobGUID, tlt.Hot)
				must(c.t, err)
				c.wantOffset(blob, int64(len(contents)), 0)
				must(c.t, blob.WriteAppended(c.t.Context(), 0, []byte(contents)))
				must(c.t, d[0].stop())
				d[1].spoil([]byte(contents))
				c.setAll(away(d[2]), current(d[1]))
				c.bringBack(d[2])
				_, err = blob.ReadAt(c.t.Context(), make([]byte, 1), 0)
				wantError(c.t, err, mutable.ErrLost)
				if deleted {
					must(c.t, client.Delete(c.t.Context(), blobGUID))
				}

				d[0].silent.Store(true)
				must(c.t, d[0].start())
				settle()
				d[0].wantOnly()
				if !deleted {
					c.wantContents(blob, contents)
				} else if d[1].firstTract() != nil || d[2].firstTract() != nil {
					c.t.Fatal("the deleted blob's tract is back")
				}
			})
		})
	}
}
