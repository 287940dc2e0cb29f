package tractserver

import (
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/model"
)

func (n *node) scrubEvery(interval time.Duration) {
	n.config.ScrubInterval = interval
	n.restart()
}

// rotted returns tracts that two disks have, and that have rotted on the first.
func rotted(c *cluster, d []*node, count int) (tracts []*model.Tract) {
	c.set(current(d[0]), current(d[1]))
	for i := range count {
		tracts = append(tracts, c.put(0, 100, d...))
		d[0].rot(tracts[i], 0)
	}
	return tracts
}

func TestScrubRepairsRotThatNobodyReadsAtAnEvenPace(t *testing.T) {
	withDisks(t, 2, func(c *cluster, d []*node) {
		tracts := rotted(c, d, 4)
		d[0].scrubEvery(8 * time.Minute)
		pass(4 * time.Minute)
		if !d[0].has(tracts[1]) || d[0].has(tracts[2]) {
			c.t.Fatal("half of the interval has not repaired half of the tracts")
		}
		pass(4 * time.Minute)
		d[0].wantOnly(tracts...)

		d[0].rot(tracts[0], 0)
		pass(8 * time.Minute)
		d[0].wantOnly(tracts...)
	})
}

func TestScrubResumesAfterARestart(t *testing.T) {
	withDisks(t, 2, func(c *cluster, d []*node) {
		tracts := rotted(c, d, 4)
		for range tracts {
			d[0].restart()
			pass(2 * scrubStep)
		}
		d[0].wantOnly(tracts...)
	})
}

func TestScrubIsNotHeldUpByTractsThatAreGone(t *testing.T) {
	withDisks(t, 2, func(c *cluster, d []*node) {
		tracts := rotted(c, d, 4)
		d[0].scrubEvery(4 * time.Minute)
		pass(scrubStep + time.Second)
		must(c.t, d[0].DeleteTracts(c.t.Context(), []model.TractID{tracts[1].ID, tracts[2].ID}))
		pass(3 * time.Minute)
		d[0].wantOnly(tracts[0], tracts[3])
	})
}

func TestScrubPaysForAnEmptyTract(t *testing.T) {
	withDisks(t, 1, func(c *cluster, d []*node) {
		d[0].scrubEvery(time.Second)
		began := time.Now()
		d[0].awaitCredit(c.t.Context(), 0, 0)
		if time.Since(began) == 0 {
			c.t.Fatal("a disk of empty tracts would be scrubbed without a pause")
		}
	})
}

func TestScrubResurrectsNothing(t *testing.T) {
	for name, sameBatch := range map[string]bool{"deleted before": false, "deleted in the same batch": true} {
		t.Run(name, func(t *testing.T) {
			withDisks(t, 2, func(c *cluster, d []*node) {
				toDelete, other := rotted(c, d, 1)[0], c.newTract(1, 100)
				fetch := make(chan struct{})
				d[1].onFetch(func(model.TractID) { <-fetch })
				d[0].restart()
				pass(scrubStep + time.Second)

				release := d[0].holdCommits(other)
				if !sameBatch {
					release()
				}
				deleted := make(chan error, 1)
				go func() { deleted <- d[0].DeleteTracts(c.t.Context(), []model.TractID{toDelete.ID}) }()
				pass(time.Second)
				close(fetch)
				pass(time.Second)
				release()
				must(c.t, <-deleted)
				settle()
				d[0].wantOnly(other)
			})
		})
	}
}

// A goroutine that spins would stop the test's clock.
func TestScrubWaitsWhileAllItsTractsAreBeingDeleted(t *testing.T) {
	withDisks(t, 1, func(c *cluster, d []*node) {
		c.set(current(d[0]))
		tract := c.put(0, 100, d[0])
		d[0].scrubEvery(time.Second)
		pass(2 * time.Second)
		release := d[0].holdCommits(c.newTract(0, 100))
		go func() { _ = d[0].DeleteTracts(c.t.Context(), []model.TractID{tract.ID}) }()
		pass(5 * time.Second)
		release()
		settle()
		if d[0].has(tract) {
			c.t.Fatal("the tract has outlasted its delete")
		}
	})
}

func TestRotInTheJournalIsGoneWithinAScrubInterval(t *testing.T) {
	withDisks(t, 1, func(c *cluster, d []*node) {
		c.set(current(d[0]))
		tract := c.put(0, 100, d[0])
		d[0].scrubEvery(time.Minute)
		d[0].spoil(tract.ID.Blob[:])
		pass(time.Minute + 5*time.Second)
		d[0].restart()
		d[0].wantOnly(tract)
	})
}
