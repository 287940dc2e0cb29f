package planner_test

import (
	"slices"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

func TestAPendingSlotIsAwayWhileItsDiskIsAndThenFillsAgain(t *testing.T) {
	c := clusterOf(t, 4, "1 2 3")
	c.drain(1)
	interrupted := fills(c.layout, 4)
	c.stop(4)
	c.run(replaceAfter - time.Second)
	c.expect("1 2 3 4a>0")
	if !c.table().Rows[0].Writable() || c.table().Releases(0, 4, 0) {
		t.Error("the row must take writes, and the disk must keep what it has copied")
	}
	c.start(4)
	c.run(tick)
	c.claim(4, interrupted)
	c.expect("1 2 3 4f>0")
	c.fill(4)
	c.expect("4 2 3")
}

func TestAPendingSlotThatIsAwayOutlastsItsLeader(t *testing.T) {
	c := clusterOf(t, 3, repeated("1 2 3", 40))
	c.start(4)
	c.run(tick)
	planned := draw(c.table().Rows...)
	c.stop(4)
	c.changeLeader()
	c.run(20 * time.Second)
	c.start(4)
	c.run(tick)
	c.expect(planned)
}

func TestAPendingSlotGoesToAnotherDiskAfterReplaceAfter(t *testing.T) {
	c := clusterOf(t, 4, "1 2 3")
	c.drain(1)
	c.stop(4)
	c.start(5)
	c.run(replaceAfter + tick)
	c.expect("1 2 3 5f>0")
}

func TestARepairDoesNotWaitForAPendingSlotThatIsAway(t *testing.T) {
	c := clusterOf(t, 5, "1 2 3")
	c.drain(1)
	receiver := c.table().Rows[0].Slots[3].Disk
	c.stop(receiver)
	c.fail(1)
	if row := c.table().Rows[0]; len(row.Slots) != 3 || row.Slots[0].State != tlt.Filling || row.Slots[0].Disk == receiver {
		t.Errorf("with disk %d away, the row is %s", receiver, draw(row))
	}
}

func TestPartOfACopyIsKeptWhileTheWholeIsOutOfReach(t *testing.T) {
	c := clusterOf(t, 2, "1")
	c.drain(1)
	c.stop(2)
	c.stop(1)
	c.start(3, 4, 5)
	c.run(2 * replaceAfter)
	if row := c.table().Rows[0]; c.table().Releases(0, 2, 0) {
		t.Errorf("the row is %s", draw(row))
	}
}

func TestLosingPowerChangesNoMove(t *testing.T) {
	c := clusterOf(t, 4, "1 2 3")
	c.drain(1)
	moving := c.layout
	c.stop(1, 2, 3, 4)
	c.run(2 * replaceAfter)
	c.start(1, 2, 3, 4)
	c.run(time.Second)
	if c.layout != moving {
		t.Errorf("the row became %s at version %d", draw(c.table().Rows...), c.table().Rows[0].Version)
	}
}

func TestASecondNewcomerLeavesTheFirstTheMovesThatItStillNeeds(t *testing.T) {
	c := clusterOf(t, 3, repeated("1 2 3", 40))
	c.start(4)
	c.run(tick)
	begun := fills(c.layout, 4)
	c.start(5)
	c.run(tick)
	if kept := fills(c.layout, 4); len(begun) != 30 || !slices.Equal(kept, begun[:24]) {
		t.Fatalf("of %v, it kept %v", begun, kept)
	}
	// No slot is copied that is not there in the end.
	copied := 0
	for range 3 {
		for _, disk := range []tlt.DiskID{4, 5} {
			copied += len(fills(c.layout, disk))
			c.fill(disk)
		}
	}
	if held := c.count(4, tlt.Current) + c.count(5, tlt.Current); held != 48 || copied != held {
		t.Errorf("the newcomers copied %d slots, and hold %d", copied, held)
	}
}

func TestANewLeaderDoesNotStartMovesAgainForADiskThatHasNoSlot(t *testing.T) {
	c := clusterOf(t, 5, "1 2 3")
	c.drain(1)
	moving := c.layout
	for range 5 {
		c.changeLeader()
		c.run(time.Second)
		if c.layout != moving {
			t.Fatalf("the row went from %s to %s, at version %d",
				draw(moving.Table(tlt.Hot).Rows...), draw(c.table().Rows...), c.table().Rows[0].Version)
		}
	}
}

func TestUndrainingCallsTheMovesOff(t *testing.T) {
	c := clusterOf(t, 2, "1 | 1 | 2 | 2")
	c.drain(1)
	c.execute(wire.Command{Kind: wire.UndrainDisk, Disk: 1})
	c.expect("1 | 1 | 2 | 2")
}
