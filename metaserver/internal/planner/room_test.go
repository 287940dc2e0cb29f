package planner_test

import (
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

const gib = 1 << 30

// use has disks of 100 GiB say that so many are in use.
func (c *cluster) use(usedGiB int64, disks ...tlt.DiskID) {
	for _, disk := range disks {
		c.beats[disk].Usage = wire.Usage{CapacityBytes: 100 * gib, UsedBytes: usedGiB * gib, FreeBytes: (100 - usedGiB) * gib, Tracts: usedGiB}
	}
	c.run(tick)
}

// fourDisks has 30 slots on each.
func fourDisks(t *testing.T, usedGiB int64) *cluster {
	t.Helper()
	c := clusterOf(t, 4, repeated("1 2 3 | 2 3 4 | 3 4 1 | 4 1 2", 10))
	c.use(usedGiB, 1, 2, 3, 4)
	return c
}

func TestADrainThatCannotFitIsRefusedWithWhatIsLacking(t *testing.T) {
	drain := wire.Command{Kind: wire.DrainDisk, Disk: 1}
	// Each of the others would get 30 GiB, and can take 5.
	fourDisks(t, 90).expectRefusal(drain, "lack 75 GiB")
	// These would be left with less than uploads need.
	fourDisks(t, 72).expectRefusal(drain, "lack 3.0 GiB")

	c := fourDisks(t, 69)
	c.execute(drain)
	if moving := c.count(2, tlt.Filling) + c.count(3, tlt.Filling) + c.count(4, tlt.Filling); moving != 30 {
		t.Errorf("%d of 30 slots are moving", moving)
	}
}

func TestADrainOfADeadDiskIsJudgedByWhatItsPeersHold(t *testing.T) {
	c := fourDisks(t, 90)
	delete(c.beats, 1)
	c.changeLeader()
	c.run(time.Second)
	c.expectRefusal(wire.Command{Kind: wire.DrainDisk, Disk: 1}, "lack 75 GiB")
}

func TestADrainIsJudgedByWhereTheTableWouldPutTheData(t *testing.T) {
	c := newCluster(t, 3, true)
	c.DoubleBelow(0)
	c.join("aabbbbcccc")
	c.use(60, 1, 2)
	c.use(30, 3, 4, 5, 6, 7, 8, 9, 10)
	// There are 600 GiB free, but every row needs a copy on host a.
	c.expectRefusal(wire.Command{Kind: wire.DrainDisk, Disk: 1}, "disk 0000000000000002 would get 60 GiB, and can take 35 GiB")
	c.drain(3)
}

func TestADrainCountsOnNoRoomThatAnotherWillTake(t *testing.T) {
	c := newCluster(t, 3, true)
	c.DoubleBelow(0)
	c.join("abcdef")
	c.use(70, 1, 2, 3, 4, 5, 6)
	c.drain(1)
	c.expectRefusal(wire.Command{Kind: wire.DrainDisk, Disk: 2}, "of room")
}

func TestADrainOfASiteNeedsRoomForItsWarmDataToBeMirrored(t *testing.T) {
	c := newCluster(t, 3, true)
	c.DoubleBelow(0)
	c.joinSites("aaaaaaabbbbbbbccccccc")
	for _, site := range []string{"a", "b", "c"} {
		c.execute(wire.Command{Kind: wire.AddCell, Code: siteCode, Site: site})
	}
	useWarm := func(usedGiB int64) {
		for disk, beat := range c.beats {
			c.use(usedGiB, disk)
			beat.Usage.WarmBytes = beat.Usage.UsedBytes
		}
		c.run(tick)
	}
	// It takes 2.5 times its size now, and would take 2.8, on two thirds of the disks.
	drain := wire.Command{Kind: wire.DrainSite, Site: "c"}
	useWarm(60)
	c.expectRefusal(drain, "would get 41 GiB, and can take 35 GiB")
	useWarm(55)
	c.execute(drain)
}

func TestMovesStopWhileUploadsStillHaveRoomAndSayWhy(t *testing.T) {
	c := clusterOf(t, 3, repeated("1 2 3", 40))
	c.use(80, 1, 2, 3)
	// Its weight asks for 30 slots of 2 GiB.
	c.start(4)
	c.beats[4].Usage = wire.Usage{CapacityBytes: 20 * gib, FreeBytes: 20 * gib}
	c.run(time.Second)
	if got := c.count(4, tlt.Filling); got != 9 {
		t.Fatalf("it fills %d slots", got)
	}
	c.beats[4].Usage.UsedBytes, c.beats[4].Usage.FreeBytes = 18*gib, 2*gib
	c.fill(4)
	c.expectConcern()
	c.run(15 * time.Second)
	if got := c.count(4, tlt.Filling); got != 0 {
		t.Fatalf("it fills %d slots more", got)
	}
	c.expectConcern("rebalancing is stuck", "no room", "disk 0000000000000004", "Add a disk")

	c.use(18, 4)
	c.fill(4)
	c.expectConcern()
	if got := c.count(4, tlt.Current); got != 30 {
		t.Errorf("with room, it has %d slots", got)
	}
}

func TestADrainThatUploadsHaveOvertakenGivesWayToThem(t *testing.T) {
	c := fourDisks(t, 60)
	c.drain(1)
	c.use(98, 2, 3, 4)
	c.run(15 * time.Second)
	c.expect(repeated("1 2 3 | 2 3 4 | 3 4 1 | 4 1 2", 10))
	c.expectConcern("drain of disk 0000000000000001 is stuck", "no room", "flatstore disk undrain 0000000000000001")
	c.execute(wire.Command{Kind: wire.UndrainDisk, Disk: 1})
	c.expectConcern()
}

func TestTheOnlyCopyOnAFailedDiskMayUseTheRoomOfUploads(t *testing.T) {
	c := clusterOf(t, 2, "1 | 2")
	c.use(49, 1, 2)
	c.fail(1)
	c.expect("1 2f>0 | 2")
}
