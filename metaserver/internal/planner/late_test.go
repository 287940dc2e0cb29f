package planner_test

import (
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

const (
	stutter = 1600 * time.Millisecond
	// judgedWithin is how soon a disk that is always late must be set aside.
	judgedWithin = 15 * time.Second
)

// write runs the cluster while writers report every disk that is slow.
func (c *cluster) write(span time.Duration) {
	for ; span > 0; span -= tick {
		for disk := range c.slow {
			c.Suspect(c.layout, disk)
		}
		c.run(tick)
	}
}

// timeUntil writes until the rows are as wanted.
func (c *cluster) timeUntil(rows string) (took time.Duration) {
	c.t.Helper()
	for ; draw(c.table().Rows...) != rows && took < time.Hour; took += tick {
		c.write(tick)
	}
	c.expect(rows)
	return took
}

// expectConcern wants one that lowers health and has all the phrases, or with no phrases, none at all.
func (c *cluster) expectConcern(phrases ...string) {
	c.t.Helper()
	concerns := c.Overview(c.layout).Concerns
	if len(concerns) != min(1, len(phrases)) || (len(concerns) == 1 && (!concerns[0].Degraded || !says(concerns[0].Text, phrases...))) {
		c.t.Fatalf("the concerns are %+v, want %q", concerns, phrases)
	}
}

func TestADiskThatIsAlwaysLateIsSetAsideUntilItIsPrompt(t *testing.T) {
	for name, afflict := range map[string]func(*cluster){
		"its server seldom runs": func(c *cluster) { c.stutters[1] = stutter },
		"its flushes are slow":   func(c *cluster) { c.slow[1] = 1400 * time.Millisecond },
	} {
		t.Run(name, func(t *testing.T) {
			c := clusterOf(t, 3, "1 2 3")
			afflict(c)
			c.write(judgedWithin)
			c.expect("1a 2 3")
			if report := c.Overview(c.layout).Disks[0]; report.State != wire.DiskAway || !says(report.Problem, "always late", "flatstore disk drain") {
				t.Errorf("the report is %+v", report)
			}
			aside := c.layout
			c.write(10 * time.Minute)
			if c.layout != aside {
				t.Fatal("it was taken back while it was still late")
			}
			clear(c.stutters)
			clear(c.slow)
			c.run(judgedWithin)
			c.expect("1f 2 3")
			c.expectState(1, wire.DiskUp)
			clear(c.probes)
			c.run(time.Minute)
			if len(c.probes) > 0 {
				t.Errorf("a healthy cluster is probed: %v", c.probes)
			}
		})
	}
}

func TestADiskThatIsLateAgainStaysAsideForLonger(t *testing.T) {
	c := clusterOf(t, 3, "1 2 3")
	relapse := func() time.Duration {
		c.stutters[1] = stutter
		c.timeUntil("1a 2 3")
		clear(c.stutters)
		return c.timeUntil("1f 2 3")
	}
	var waits []time.Duration
	for range 8 {
		waits = append(waits, relapse())
	}
	if waits[1]-waits[0] != 5*time.Second || waits[2]-waits[1] != 10*time.Second || waits[7] != waits[6] {
		t.Errorf("the waits are %v", waits)
	}
	c.run(10 * time.Minute)
	if relapse() != waits[0] {
		t.Error("it is never forgiven")
	}
}

func TestBusyDisksAreNotSetAsideWhileAllAreAlike(t *testing.T) {
	random := seeded.Rand(t)
	c := clusterOf(t, 4, "1 2 3 | 2 3 4")
	before := c.layout
	for range 3000 {
		for disk := range tlt.DiskID(4) {
			c.slow[disk+1] = time.Duration(random.ExpFloat64() * float64(1500*time.Millisecond))
		}
		c.write(time.Second)
	}
	if c.layout != before {
		t.Errorf("a disk was set aside, and the rows are %s", draw(c.table().Rows...))
	}
}

func TestADiskIsNotSetAsideForLittle(t *testing.T) {
	for name, live := range map[string]func(*cluster){
		"it is somewhat slower than its peers": func(c *cluster) {
			c.slow[1], c.slow[2], c.slow[3] = 2*time.Second, 800*time.Millisecond, 800*time.Millisecond
		},
		"it is much slower, but quick enough": func(c *cluster) { c.slow[1] = 400 * time.Millisecond },
		"the operator allows it more": func(c *cluster) {
			c.config.AwayAfter = 10 * time.Second
			c.changeLeader()
			c.slow[1] = 2 * time.Second
		},
		"it stalls now and then": func(c *cluster) {
			for range 20 {
				c.slow[1] = 7 * time.Second
				c.write(time.Second)
				clear(c.slow)
				c.run(10 * time.Second)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := clusterOf(t, 3, "1 2 3")
			live(c)
			c.write(time.Minute)
			c.expect("1 2 3")
			c.expectConcern()
		})
	}
}

func TestARowKeepsTheLateDisksThatItNeeds(t *testing.T) {
	c := clusterOf(t, 6, "1 2 3 | 1 4 5 | 2 5 6 | 3 4 6")
	c.stutters[1], c.stutters[2] = stutter, stutter
	c.run(judgedWithin)
	c.expect("1 2 3 | 1a 4 5 | 2a 5 6 | 3 4 6")

	c = clusterOf(t, 3, "1 | 2 | 3")
	c.stutters[1] = stutter
	c.run(judgedWithin)
	c.expect("1 | 2 | 3")
	c.expectState(1, wire.DiskUp)
	c.expectConcern("always late", "flatstore disk drain")
}

func TestACellKeepsItsLateDisks(t *testing.T) {
	c := cellOf(t, 4, tlt.Code{Data: 2, Parity: 2})
	c.stutters[1] = stutter
	c.run(judgedWithin)
	c.expect("1a 2 3")
	c.expectCell("1 2 3 4")
}

func TestARowTakesALateDiskBackWhenAnotherGoesDown(t *testing.T) {
	c := clusterOf(t, 3, "1 2 3")
	c.stutters[1] = stutter
	c.run(judgedWithin)
	c.stop(2)
	c.expect("1f 2a 3")
	c.start(2)
	c.run(tick)
	c.expect("1a 2f 3")
}

func TestALateDiskIsStillLateAfterItHasBeenDown(t *testing.T) {
	c := clusterOf(t, 3, "1 2 3")
	c.stutters[1] = stutter
	c.run(judgedWithin)
	aside := c.layout
	c.stop(1)
	c.start(1)
	c.run(judgedWithin)
	if c.layout != aside {
		t.Errorf("the row has changed, and is %s", draw(c.table().Rows...))
	}
}

func TestADiskThatStaysLateIsReplaced(t *testing.T) {
	c := cellOf(t, 5, tlt.Code{Data: 2, Parity: 2})
	c.stutters[1] = stutter
	c.run(judgedWithin + replaceAfter)
	c.expectCell("1 2 3 4 5f>0")
	if row := c.table().Rows[0]; row.Slots[0].Disk == 1 || row.Slots[0].State != tlt.Filling {
		t.Errorf("the hot row is %s", draw(row))
	}
}
