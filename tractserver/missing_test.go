package tractserver

import (
	"maps"
	"testing"
	"testing/synctest"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tractserver/internal/disk"
)

// wantMissing checks the last heartbeat.
func (n *node) wantMissing(tracts ...*model.Tract) {
	n.t.Helper()
	got, want, beat := map[model.TractID]bool{}, map[model.TractID]bool{}, n.beat.Load()
	for _, id := range beat.Missing {
		got[id] = true
	}
	for _, tract := range tracts {
		want[tract.ID] = true
	}
	if !maps.Equal(got, want) || beat.Usage.MissingTracts != int64(len(tracts)) {
		n.t.Fatalf("the disk reports %d missing tracts, %v; want %v", beat.Usage.MissingTracts, got, want)
	}
}

func (n *node) delete(tract *model.Tract) {
	n.t.Helper()
	must(n.t, n.DeleteTracts(n.t.Context(), []model.TractID{tract.ID}))
}

// unrot undoes rot of the first chunk, as when a controller stops garbling what it reads.
func (n *node) unrot(tract *model.Tract) {
	n.t.Helper()
	n.spoil(append([]byte{^tract.Data[0][0]}, tract.Data[0][1:32]...))
}

// passedOver leaves row 0 on d[1] and d[2], with no good copy of a tract. d[0] has one, and is stopped.
func passedOver(c *cluster, d []*node) *model.Tract {
	c.t.Helper()
	c.set(current(d[0]), current(d[1]))
	tract := c.put(0, 100, d[0], d[1])
	d[1].rot(tract, 0)
	must(c.t, d[0].stop())
	d[2].wantClaim(c.set(filling(d[2]), current(d[1])))
	c.set(current(d[2]), current(d[1]))
	return tract
}

func TestAMarkerReadsAsCorruptOutlivesARestartAndGoesWithItsBlob(t *testing.T) {
	withDisks(t, 3, func(c *cluster, d []*node) {
		c.raiseFormat()
		tract := passedOver(c, d)
		d[2].wantMissing(tract)
		d[2].restart()
		d[2].wantMissing(tract)
		_, err := d[2].ReadTract(c.t.Context(), tract.ID, 0, make([]byte, tract.Length))
		wantError(c.t, err, base.ErrCorrupt)
		if listed, err := d[2].list(0, false); err != nil || len(listed) != 1 || listed[0].Kind != model.Ruined {
			c.t.Fatalf("the disk lists %v, %v", listed, err)
		}

		d[1].delete(tract)
		d[2].delete(tract)
		must(c.t, d[0].start())
		settle()
		for _, n := range d {
			n.wantOnly()
			n.wantMissing()
		}
	})
}

func TestNoMarkerIsStoredInTheFirstFormat(t *testing.T) {
	withDisks(t, 3, func(c *cluster, d []*node) {
		passedOver(c, d)
		d[2].wantOnly()
	})
}

func TestLaterFillsCarryAMarkerUntilAFormerHolderReturns(t *testing.T) {
	withDisks(t, 5, func(c *cluster, d []*node) {
		c.raiseFormat()
		tract := passedOver(c, d)
		c.lose(d[1])
		d[3].wantClaim(c.set(current(d[2]), filling(d[3])))
		// A marker waits for no disk.
		d[2].silent.Store(true)
		d[4].wantClaim(c.set(away(d[2]), current(d[3]), filling(d[4])))
		c.set(current(d[4]), current(d[3]))
		d[3].wantMissing(tract)
		d[4].wantMissing(tract)
		d[4].wantLost(0)

		must(c.t, d[0].start())
		settle()
		for _, n := range d[3:] {
			n.wantOnly(tract)
			n.wantMissing()
		}
		d[0].wantOnly()
	})
}

func TestAFillTakesATractFromAFormerHolder(t *testing.T) {
	withDisks(t, 3, func(c *cluster, d []*node) {
		c.set(current(d[0]), current(d[1]))
		tract := c.put(0, 100, d[0], d[1])
		d[1].badSectors.Store(tract.ID, 0)
		d[2].wantClaim(c.set(filling(d[2]), current(d[1])))
		d[2].wantOnly(tract)
	})
}

func TestAMarkerIsReplacedWhenACopyInItsRowReadsAgain(t *testing.T) {
	withDisks(t, 3, func(c *cluster, d []*node) {
		c.raiseFormat()
		tract := passedOver(c, d)
		d[1].unrot(tract)
		pass(2 * retryMissingAfter)
		d[2].wantOnly(tract)
		d[2].wantMissing()
	})
}

func TestAMarkedShardIsRebuiltWhenEnoughOthersAreBack(t *testing.T) {
	withCell(t, 6, func(c *cluster, d []*node) {
		c.raiseFormat()
		stripe := c.putStripe(model.ChunkBytes+100, d[:4]...)
		must(c.t, d[0].stop())
		must(c.t, d[1].stop())
		d[2].rot(stripe[2], 0)
		d[4].wantCellClaim(c.setCell(filling(d[4]), filling(d[5]), current(d[2]), current(d[3])))
		c.setCell(current(d[4]), current(d[5]), current(d[2]), current(d[3]))
		d[4].wantMissing(stripe[0])
		d[5].wantMissing(stripe[1])

		must(c.t, d[1].start())
		pass(3 * retryMissingAfter)
		d[4].wantOnly(stripe[0])
		d[5].wantOnly(stripe[1])
		d[1].wantOnly()
	})
}

func TestAMarkerDoesNotReplaceATractThatIsAheadOfItInItsBatch(t *testing.T) {
	withDisks(t, 1, func(c *cluster, d []*node) {
		c.raiseFormat()
		version, tract, other := c.set(current(d[0])), c.newTract(0, 100), c.newTract(1, 100)
		release, outcomes := d[0].holdCommits(other), make(chan error, 2)
		go func() { outcomes <- d[0].WriteTract(c.t.Context(), tract, wire.WriteOptions{Version: version}) }()
		synctest.Wait()
		go func() {
			outcomes <- d[0].markMissing(tract.TractInfo, disk.WriteOptions{Admit: func() error { return nil }})
		}()
		synctest.Wait()
		release()
		must(c.t, <-outcomes)
		must(c.t, <-outcomes)
		d[0].wantOnly(tract, other)
	})
}

func TestTheScrubRecordsALossAndKeepsTheDamagedCopy(t *testing.T) {
	withDisks(t, 1, func(c *cluster, d []*node) {
		c.set(current(d[0]))
		mended, deleted := c.put(0, 100, d[0]), c.put(0, 100, d[0])
		d[0].rot(mended, 0)
		d[0].rot(deleted, 0)
		d[0].scrubEvery(time.Minute)
		pass(5 * time.Minute)
		d[0].wantLost(2)
		d[0].scrubEvery(DefaultScrubInterval)
		d[0].wantMissing(mended, deleted)

		d[0].unrot(mended)
		d[0].delete(deleted)
		pass(2 * retryMissingAfter)
		d[0].wantMissing()
		d[0].restart()
		d[0].wantMissing()
		d[0].wantOnly(mended)
	})
}

func TestHeartbeatsTakeTurnsOverManyMissingTracts(t *testing.T) {
	const count = wire.MaxMissing + 10
	withDisks(t, 1, func(c *cluster, d []*node) {
		c.raiseFormat()
		c.set(current(d[0]))
		for range count {
			must(c.t, d[0].markMissing(c.newTract(0, 1).TractInfo, disk.WriteOptions{Admit: func() error { return nil }}))
		}
		named := map[model.TractID]bool{}
		for beats := 0; len(named) < count; beats++ {
			pass(heartbeatInterval)
			beat := d[0].beat.Load()
			if len(beat.Missing) != wire.MaxMissing || beat.Usage.MissingTracts != count || beats == 100 {
				c.t.Fatalf("heartbeat %d names %d of %d tracts, and %d were named before", beats, len(beat.Missing), beat.Usage.MissingTracts, len(named))
			}
			for _, id := range beat.Missing {
				named[id] = true
			}
		}
	})
}
