package planner_test

import (
	"errors"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

func TestAnAwayDiskIsReplacedOnlyAfterReplaceAfter(t *testing.T) {
	c := clusterOf(t, 4, "1 2 3")
	c.stop(1)
	c.run(replaceAfter - time.Second)
	c.expect("1a 2 3")
	c.run(2 * time.Second)
	c.expect("4f 2 3")
}

func TestReplaceAfterRunsOnlyWhileMostDisksAreHeard(t *testing.T) {
	c := clusterOf(t, 6, "1 2 3")
	c.stop(1, 5, 6)
	c.run(3 * replaceAfter)
	c.start(5)
	c.run(replaceAfter - time.Second)
	c.expect("1a 2 3")
	c.run(2 * time.Second)
	if c.count(1, tlt.Away) != 0 {
		t.Errorf("the row is still %s", draw(c.table().Rows...))
	}
}

func TestLosingPowerChangesNothing(t *testing.T) {
	for name, leaderToo := range map[string]bool{"the disks": false, "the leader too": true} {
		t.Run(name, func(t *testing.T) {
			c := clusterOf(t, 4, "1 2 3 | 2 3 4")
			before := c.layout
			c.stop(1, 2, 3, 4)
			c.run(3 * replaceAfter)
			if leaderToo {
				c.changeLeader()
				c.start(1, 2, 3)
				c.run(5 * time.Second)
			}
			c.start(1, 2, 3, 4)
			c.run(2 * replaceAfter)
			if c.layout != before {
				t.Errorf("the rows became %s", draw(c.table().Rows...))
			}
		})
	}
}

func TestANewLeaderGivesUpOnADiskThatItNeverHears(t *testing.T) {
	c := clusterOf(t, 3, "1 2 3")
	c.changeLeader()
	delete(c.beats, 1)
	c.run(tick)
	if c.HeardAllDisks(c.layout) {
		t.Error("it is informed before it could have heard every disk")
	}
	c.run(9 * time.Second)
	if !c.HeardAllDisks(c.layout) {
		t.Error("it is never informed")
	}
	c.expect("1 2 3")
	c.run(time.Second)
	c.expect("1a 2 3")
}

func TestTheSilenceThatMarksADiskAwayCanBeSet(t *testing.T) {
	c := clusterOf(t, 3, "1 2 3")
	c.config.AwayAfter = 30 * time.Second
	c.changeLeader()
	c.run(tick)
	delete(c.beats, 1)
	c.run(29 * time.Second)
	c.expect("1 2 3")
	c.expectState(1, wire.DiskUp)
	c.run(time.Second)
	c.expect("1a 2 3")
}

func TestAWritersReportCountsOnlyIfAProbeConfirmsIt(t *testing.T) {
	c := clusterOf(t, 3, "1 2 3")
	c.Suspect(c.layout, 2)
	c.run(5 * time.Second)
	c.hung[1] = true
	c.run(time.Second)
	c.expect("1 2 3")
	c.Suspect(c.layout, 1)
	c.run(tick)
	c.expect("1a 2 3")
}

func TestHeartbeatsDoNotBringBackADiskThatFailsProbes(t *testing.T) {
	c := clusterOf(t, 3, "1 2 3")
	c.hung[1] = true
	c.Suspect(c.layout, 1)
	c.run(5 * time.Minute)
	c.expect("1a 2 3")
	if c.probes[1] < 10 || c.probes[1] > 25 {
		t.Errorf("%d probes in five minutes", c.probes[1])
	}
	c.hung[1] = false
	c.run(31 * time.Second)
	c.expect("1f 2 3")
}

func TestADiskThatFlapsWaitsLongerEachTimeUntilItHasBeenSteady(t *testing.T) {
	c := clusterOf(t, 3, "1 2 3")
	flap := func() (wait time.Duration) {
		c.hung[1] = true
		c.Suspect(c.layout, 1)
		c.run(tick)
		for c.hung[1] = false; c.count(1, tlt.Away) > 0 && wait < time.Minute; wait += tick {
			c.run(tick)
		}
		return wait
	}
	var waits []time.Duration
	for range 10 {
		waits = append(waits, flap())
	}
	if waits[0] != tick || waits[3] != time.Second || waits[4] != 2*time.Second || waits[9] != 30*time.Second {
		t.Errorf("the waits are %v", waits)
	}
	c.run(31 * time.Second)
	if flap() != tick {
		t.Error("a steady disk still waits")
	}
}

func TestADiskThatPausesNowAndThenIsTakenBackAtOnceEachTime(t *testing.T) {
	c := clusterOf(t, 3, "1 2 3")
	for range 12 {
		c.run(17 * time.Second)
		c.stop(1)
		c.run(time.Second)
		c.start(1)
		c.run(tick)
		c.expect("1f 2 3")
	}
}

func TestUnwelcomeHeartbeatsAreRefused(t *testing.T) {
	c := clusterOf(t, 4, "1 2 3")
	c.lose(4)
	for name, test := range map[string]struct {
		beat wire.Heartbeat
		want error
	}{
		"another cluster": {wire.Heartbeat{Cluster: model.ClusterID{1}, Disk: tlt.Disk{ID: 9}}, base.ErrRefused},
		"no disk":         {wire.Heartbeat{}, base.ErrRefused},
		"declared lost":   {wire.Heartbeat{Disk: tlt.Disk{ID: 4}}, base.ErrRefused},
		"a copy":          {wire.Heartbeat{Disk: tlt.Disk{ID: 1}, Address: "elsewhere"}, base.ErrUnavailable},
	} {
		if err := c.Heartbeat(c.layout, &test.beat); !errors.Is(err, test.want) {
			t.Errorf("%s: got %v, want %v", name, err, test.want)
		}
	}
}

func TestADiskMayReturnAtAnotherAddress(t *testing.T) {
	c := clusterOf(t, 3, "1 2 3")
	c.stop(1)
	c.start(1)
	c.beats[1].Address = "elsewhere"
	c.run(tick)
	if c.layout.Disks[0].Address != "elsewhere" {
		t.Errorf("the member is %+v", c.layout.Disks[0])
	}
}

func TestALayoutThatWasNeverCommittedDoesNotHideAnotherOfItsEpoch(t *testing.T) {
	c := clusterOf(t, 5, "1 2 3")
	abandoned, _ := c.Execute(c.layout, wire.Command{Kind: wire.LoseDisk, Disk: 5})
	if next, err := c.Next(abandoned); next != nil || err != nil {
		t.Fatalf("Next: %v, %v", next, err)
	}
	c.drain(1)
	if c.table().Rows[0].Settled() {
		t.Error("the drain has not begun")
	}
}
