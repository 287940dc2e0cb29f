package planner_test

import (
	"strings"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

func TestTheFirstTableWaitsForEnoughDisksAndForJoinsToPause(t *testing.T) {
	c := newCluster(t, 3, false)
	c.start(1, 2)
	c.run(time.Minute)
	if waiting := c.Overview(c.layout).Waiting; c.table() != nil || !strings.Contains(waiting, "3 copies need 3, and 2 are up") {
		t.Fatalf("table %v, waiting %q", c.table() != nil, waiting)
	}
	for id := tlt.DiskID(3); id <= 6; id++ {
		c.start(id)
		c.run(3 * tick)
		if c.table() != nil {
			t.Fatalf("a table was built as disk %d joined", id)
		}
	}
	c.run(time.Second)
	if c.table() == nil || c.count(6, tlt.Current)*2 != len(c.table().Rows) || c.Overview(c.layout).Waiting != "" {
		t.Fatalf("the overview is %+v", c.Overview(c.layout))
	}
}

func TestADiskJoinsOnlyAfterAProbe(t *testing.T) {
	c := clusterOf(t, 3, "1 2 3")
	c.start(4, 5)
	c.hung[4] = true
	c.run(time.Second)
	c.expectState(4, wire.DiskJoining)
	c.expectState(5, wire.DiskUp)
	c.stop(4)
	if len(c.Overview(c.layout).Disks) != 4 {
		t.Error("a disk that never joined is remembered")
	}
}

func TestOneDiskGrowsToThreeCopies(t *testing.T) {
	c := newCluster(t, 3, true)
	for id := tlt.DiskID(1); id <= 3; id++ {
		c.start(id)
		c.run(tick)
		if rows := len(c.table().Rows); c.table().Width != int(id) || c.count(1, tlt.Current) != rows {
			t.Fatalf("with %d disks, the first row is %s", id, draw(c.table().Rows[0]))
		}
		c.fill(id)
	}
	c.expect(repeated("1 2 3", len(c.table().Rows)))
}

func TestANewDiskTakesItsShareBesideTheSlotsThatItReplaces(t *testing.T) {
	c := clusterOf(t, 3, repeated("1 2 3", 40))
	c.start(4)
	c.run(tick)
	if c.count(4, tlt.Filling) != 30 || c.count(1, tlt.Current) != 40 {
		t.Fatalf("the rows are %s", draw(c.table().Rows...))
	}
	c.fill(4)
	for id := range tlt.DiskID(4) {
		if got := c.count(id+1, tlt.Current); got != 30 {
			t.Errorf("disk %d has %d slots", id+1, got)
		}
	}
}

func TestTheTableDoublesAsDisksJoinAndNoTractLeavesItsDisksUncopied(t *testing.T) {
	c := newCluster(t, 3, false)
	c.start(1, 2, 3)
	c.run(2 * time.Second)
	before := c.table()
	for id := tlt.DiskID(4); id <= 30; id++ {
		c.start(id)
	}
	c.run(tick)
	if len(c.table().Rows) != 2*len(before.Rows) {
		t.Fatalf("%d rows became %d", len(before.Rows), len(c.table().Rows))
	}
	for i, row := range c.table().Rows {
		if old := before.Rows[i%len(before.Rows)]; row.Version <= before.Epoch || draw(tlt.Row{Slots: row.Slots[:3]}) != draw(old) {
			t.Fatalf("row %d is %s at version %d, and was %s", i, draw(row), row.Version, draw(old))
		}
	}
}

func TestAFailedDiskIsReplacedAtOnce(t *testing.T) {
	c := clusterOf(t, 4, "1 2 3")
	c.fail(1)
	c.expect("4f 2 3")
	c.expectState(1, wire.DiskFailed)
}

func TestAFailedDiskThatIsTheOnlyCopyStaysUntilItHasBeenCopied(t *testing.T) {
	c := clusterOf(t, 2, "1")
	c.fail(1)
	c.expect("1 2f>0")
	c.fill(2)
	c.expect("2")
}

func TestARepairDoesNotWaitForADiskThatIsAway(t *testing.T) {
	c := clusterOf(t, 5, repeated("1 2 3", 8)+" | "+repeated("1 4 5 | 2 4 5 | 3 4 5", 4))
	c.stop(4)
	c.fail(1)
	for _, row := range c.table().Rows[:8] {
		if draw(row) != "5f 2 3" {
			t.Fatalf("the rows are %s", draw(c.table().Rows...))
		}
	}
}

func TestANewLeaderSavesNoPlaceForADiskThatWasReplaced(t *testing.T) {
	c := clusterOf(t, 4, repeated("1 | 2 | 3 | 4", 12))
	c.fail(4)
	c.fill(1, 2, 3)
	c.stop(4)
	c.changeLeader()
	c.run(tick)
	c.drain(3)
	if got := c.count(1, tlt.Filling) + c.count(2, tlt.Filling); got != 16 {
		t.Errorf("%d of the draining disk's 16 slots are moving", got)
	}
}

func TestWideningStartsPendingSlotsAgain(t *testing.T) {
	c := clusterOf(t, 1, repeated("1", 4))
	c.start(2)
	c.run(tick)
	if c.count(2, tlt.Filling) != 2 {
		t.Fatalf("the rows are %s", draw(c.table().Rows...))
	}
	c.execute(wire.Command{Kind: wire.SetReplicas, Replicas: 2})
	c.expect(repeated("1 2f", 4))
}

func TestWideningGivesNoSlotToADiskThatIsAway(t *testing.T) {
	c := clusterOf(t, 3, repeated("1 | 2 | 3", 4))
	c.stop(3)
	c.execute(wire.Command{Kind: wire.SetReplicas, Replicas: 2})
	if c.table().Width != 2 || c.count(3, tlt.Filling)+c.count(3, tlt.Away) != 0 {
		t.Errorf("the rows are %s", draw(c.table().Rows...))
	}
}

func TestAPendingSlotWithNoRoomIsWithdrawnUntilThereIsPlenty(t *testing.T) {
	c := clusterOf(t, 2, "1")
	c.drain(1)
	for _, step := range []struct {
		freeBytes int64
		rows      string
	}{{50 << 20, "1 2f>0"}, {1 << 20, "1"}, {50 << 20, "1"}, {200 << 20, "1 2f>0"}} {
		c.beats[2].Usage = wire.Usage{CapacityBytes: 1 << 30, UsedBytes: 1<<30 - step.freeBytes, FreeBytes: step.freeBytes}
		c.run(time.Second)
		c.expect(step.rows)
	}
}
