package planner_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/metaserver/internal/planner"
)

func TestADiskIsDrainedOnceItHasNoSlotAndNoTract(t *testing.T) {
	c := clusterOf(t, 4, "1 2 3")
	c.drain(1)
	c.expect("1 2 3 4f>0")
	c.expectState(1, wire.DiskDraining)
	c.beats[1].Usage.Tracts = 1
	c.fill(4)
	c.expect("4 2 3")
	c.expectState(1, wire.DiskDraining)
	c.beats[1].Usage.Tracts = 0
	c.run(tick)
	c.expectState(1, wire.DiskDrained)
}

func TestAFailedDiskIsDrainedOnceEveryRowIsWholeWithoutIt(t *testing.T) {
	c := clusterOf(t, 4, "1 2 3")
	c.beats[1].Usage.Tracts = 1
	c.fail(1)
	c.drain(1)
	c.expectState(1, wire.DiskFailed)
	c.fill(4)
	c.expectState(1, wire.DiskDrained)
}

func TestAFailedDiskIsNotDrainedWhileItMayHoldAMissingTract(t *testing.T) {
	c := clusterOf(t, 4, "1 2 3")
	c.beats[1].Usage.Tracts, c.beats[4].Usage.MissingTracts = 1, 1
	c.fail(1)
	c.drain(1)
	c.fill(4)
	c.expectState(1, wire.DiskFailed)
	c.beats[4].Usage.MissingTracts = 0
	c.run(tick)
	c.expectState(1, wire.DiskDrained)
}

func TestUndrainingGivesADiskItsShareAgain(t *testing.T) {
	c := clusterOf(t, 2, "1 | 1 | 2 | 2")
	c.drain(1)
	c.fill(2)
	c.execute(wire.Command{Kind: wire.UndrainDisk, Disk: 1})
	c.fill(1)
	if got := draw(c.table().Rows...); strings.Count(got, "1") != 2 || strings.Contains(got, "f") {
		t.Errorf("the rows are %s", got)
	}
}

func TestALostDiskIsReplacedAtOnceByASpare(t *testing.T) {
	c := clusterOf(t, 4, "1 2 3")
	c.lose(1)
	c.expect("4f 2 3")
	c.expectState(1, wire.DiskLost)
}

func TestADrainingDiskIsASpareOfLastResort(t *testing.T) {
	c := clusterOf(t, 3, "1 2")
	c.beats[3].Usage.Tracts = 1
	c.run(tick)
	c.drain(3)
	c.lose(1)
	c.expect("3f 2")
}

func TestLosingADiskWithNoSpareNarrowsTheTableUntilOneJoins(t *testing.T) {
	c := clusterOf(t, 2, "1 2 | 2 1")
	c.lose(1)
	c.expect("2 | 2")
	if waiting := c.Overview(c.layout).Waiting; !strings.Contains(waiting, "1 copies of the 2") {
		t.Errorf("waiting: %q", waiting)
	}
	c.start(3)
	c.run(tick)
	c.expect("2 3f | 2 3f")
}

func TestOnlyLosingItsDiskTakesARowsLastCurrentSlot(t *testing.T) {
	c := clusterOf(t, 3, "1 2")
	c.damage(2)
	c.stop(1)
	c.run(2 * replaceAfter)
	c.expect("1 2f")
	c.lose(1)
	c.expect("3f 2f")
	c.fill(2)
	c.expect("3f 2")
}

func TestAClusterThatHasLostEveryDiskStartsAgainWithANewOne(t *testing.T) {
	c := clusterOf(t, 2, "1 2")
	c.lose(1)
	c.lose(2)
	c.expect("2a")
	c.start(3)
	c.run(tick)
	c.expect("3f")
}

func TestImpossibleCommandsAreRefusedWithTheReason(t *testing.T) {
	c := clusterOf(t, 4, "1 2 3")
	c.lose(4)
	for _, test := range []struct {
		command wire.Command
		reason  string
	}{
		{wire.Command{Kind: wire.DrainDisk, Disk: 1}, "add one first"},
		{wire.Command{Kind: wire.DrainDisk, Disk: 9}, "no disk"},
		{wire.Command{Kind: wire.LoseDisk, Disk: 9}, "no disk"},
		{wire.Command{Kind: wire.DrainDisk, Disk: 4}, "declared lost"},
		{wire.Command{Kind: wire.UndrainDisk, Disk: 4}, "declared lost"},
		{wire.Command{Kind: wire.SetReplicas, Replicas: 0}, "from 1 to 8"},
		{wire.Command{Kind: wire.SetReplicas, Replicas: planner.MaxReplicas + 1}, "from 1 to 8"},
		{wire.Command{Kind: wire.SetReplicas, Replicas: 2}, "only be raised"},
		{wire.Command{Kind: wire.SetReplicas, Replicas: 4}, "there are 3"},
		{wire.Command{Kind: "polish"}, "unknown command"},
	} {
		next, err := c.Execute(c.layout, test.command)
		if next != nil || !errors.Is(err, base.ErrRefused) || !strings.Contains(err.Error(), test.reason) {
			t.Errorf("%+v: got %v, want a refusal that says %q", test.command, err, test.reason)
		}
	}
}

func TestRepeatingACommandChangesNothing(t *testing.T) {
	c := clusterOf(t, 6, "1 2 3")
	for _, command := range []wire.Command{
		{Kind: wire.DrainDisk, Disk: 1},
		{Kind: wire.UndrainDisk, Disk: 1},
		{Kind: wire.LoseDisk, Disk: 2},
		{Kind: wire.SetReplicas, Replicas: 4},
	} {
		c.execute(command)
		if next, err := c.Execute(c.layout, command); next != nil || err != nil {
			t.Errorf("%+v again: %v, %v", command, next, err)
		}
	}
}
