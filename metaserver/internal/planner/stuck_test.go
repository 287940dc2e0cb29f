package planner_test

import (
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

func TestADrainThatIsStuckSaysWhy(t *testing.T) {
	for name, test := range map[string]struct {
		happen func(*cluster)
		after  time.Duration
		want   string
	}{
		"its receiver is away":   {func(c *cluster) { c.stop(4) }, 10 * time.Second, "Bring back disk 0000000000000004"},
		"too few disks are left": {func(c *cluster) { c.lose(4) }, 10 * time.Second, "Add a disk"},
		"nothing is copied":      {func(*cluster) {}, 2 * time.Minute, "nothing has been copied for 2m"},
		"it has stopped":         {func(c *cluster) { c.fill(4); c.stop(1) }, 10 * time.Second, "Start its tractserver"},
		"it keeps its tracts":    {func(c *cluster) { c.fill(4) }, 10 * time.Minute, "nothing has left it for 10m"},
	} {
		t.Run(name, func(t *testing.T) {
			c := clusterOf(t, 4, "1 2 3")
			c.beats[1].Usage.Tracts = 1
			c.drain(1)
			test.happen(c)
			c.run(test.after / 2)
			c.expectConcern()
			c.run(test.after / 2)
			c.expectConcern("drain of disk 0000000000000001 is stuck", test.want, "flatstore disk undrain")
			c.execute(wire.Command{Kind: wire.UndrainDisk, Disk: 1})
			c.expectConcern()
		})
	}
}

func TestASlowDrainIsNotStuck(t *testing.T) {
	c := clusterOf(t, 4, "1 2 3")
	c.use(30, 1)
	c.use(0, 4)
	c.run(time.Hour)
	c.drain(1)
	for range 20 {
		c.run(time.Minute)
		c.expectConcern()
		c.beats[4].Usage.Rebalance.DoneBytes++
	}
	c.fill(4)
	for used := range int64(20) {
		c.run(time.Minute)
		c.expectConcern()
		c.use(29-used, 1)
	}
}

func TestAJoiningDiskThatStaysAwayLowersHealthThoughEveryRowIsWhole(t *testing.T) {
	c := clusterOf(t, 3, repeated("1 2 3", 4))
	c.start(4)
	c.run(tick)
	c.stop(4)
	c.run(10 * time.Second)
	c.expectConcern("rebalancing is stuck", "Bring back disk 0000000000000004")
	c.run(replaceAfter)
	c.expectConcern()
	if c.count(4, tlt.Away) > 0 {
		t.Errorf("the rows are %s", draw(c.table().Rows...))
	}
}
