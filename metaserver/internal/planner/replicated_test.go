package planner_test

import (
	"slices"
	"testing"

	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

func addTable(copies int) wire.Command { return wire.Command{Kind: wire.AddTable, Replicas: copies} }

// withTables has three copies on so many disks, and a table for each of the widths.
func withTables(t *testing.T, disks int, widths ...int) *cluster {
	t.Helper()
	c := clusterOf(t, disks, "1 2 3")
	for _, width := range widths {
		c.execute(addTable(width))
	}
	return c
}

// slotsOf counts a disk's slots in the table of so many copies.
func (c *cluster) slotsOf(disk tlt.DiskID, copies int, state tlt.SlotState) (n int) {
	for _, row := range c.layout.Replicated(copies).Rows {
		if slot, ok := row.Slot(disk); ok && slot.State == state {
			n++
		}
	}
	return n
}

func (c *cluster) expectSettled(copies int) {
	c.t.Helper()
	c.fillAll(func() {})
	if rows := c.layout.Replicated(copies).Rows; slices.ContainsFunc(rows, func(row tlt.Row) bool { return !row.Settled() }) {
		c.t.Fatalf("the rows of %d copies are %s", copies, draw(rows...))
	}
}

func TestATableIsBuiltOnceForEachWidthAndCannotBeDropped(t *testing.T) {
	c := withTables(t, 5, 1, 3, 5)
	for i, copies := range []int{1, 3, 5} {
		table := c.layout.Replicated(copies)
		if table == nil || table.ID != tlt.Hot+1+tlt.TableID(i) || c.layout.Dropped(table.ID) {
			t.Fatalf("the table of %d copies is %+v", copies, table)
		}
		if next, err := c.Execute(c.layout, addTable(copies)); next != nil || err != nil {
			t.Errorf("%d copies again: got %v, %v", copies, next, err)
		}
		c.expectRefusal(wire.Command{Kind: wire.DropCell, Table: table.ID}, "not a cell")
	}
}

func TestATableNeedsADiskThatIsUpForEachCopy(t *testing.T) {
	newCluster(t, 3, false).expectRefusal(addTable(1), "no table yet")
	c := withTables(t, 4)
	c.expectRefusal(addTable(0), "from 1 to 8")
	c.expectRefusal(addTable(9), "from 1 to 8")
	c.expectRefusal(addTable(5), "there are 4")
	c.stop(4)
	c.expectRefusal(addTable(4), "3 are up")
	c.execute(addTable(1))
	if c.slotsOf(4, 1, tlt.Current) > 0 {
		t.Error("a new table starts on a disk that is away")
	}
	c.start(4)
	c.run(5 * tick)
	c.expectSettled(1)
	if c.slotsOf(4, 1, tlt.Current) == 0 {
		t.Error("the disk is back, and has no share")
	}
}

func TestTablesKeepTheirWidthWhenTheHotOneWidens(t *testing.T) {
	c := withTables(t, 5, 1, 3)
	c.execute(wire.Command{Kind: wire.SetReplicas, Replicas: 4})
	if c.table().Width != 4 || c.layout.Replicated(1) == nil || c.layout.Replicated(3) == nil || c.layout.Replicated(4) != nil {
		t.Fatalf("the tables are %+v", c.layout.Tables)
	}
}

func TestTheOnlyCopyWaitsForItsDiskUntilThatIsLost(t *testing.T) {
	c := withTables(t, 4, 1)
	had := c.slotsOf(4, 1, tlt.Current)
	c.stop(4)
	c.run(replaceAfter + tick)
	c.fillAll(func() {})
	if had == 0 || c.slotsOf(4, 1, tlt.Current) != had {
		t.Fatalf("the disk has %d of its %d rows", c.slotsOf(4, 1, tlt.Current), had)
	}
	c.lose(4)
	c.expectSettled(1)
	if c.slotsOf(4, 1, tlt.Current) > 0 {
		t.Error("the lost disk keeps rows")
	}
}

func TestTheOnlyCopyIsTakenFromAFailedDiskBeforeThatLeaves(t *testing.T) {
	c := withTables(t, 4, 1)
	had := c.slotsOf(4, 1, tlt.Current)
	c.fail(4)
	if c.slotsOf(4, 1, tlt.Current) != had {
		t.Fatal("the disk left rows that nobody had copied")
	}
	c.expectSettled(1)
	if c.slotsOf(4, 1, tlt.Current) > 0 {
		t.Error("the failed disk keeps rows")
	}
}

func TestADrainMustLeaveADiskForEveryCopy(t *testing.T) {
	c := withTables(t, 5, 1, 5)
	c.expectRefusal(wire.Command{Kind: wire.DrainDisk, Disk: 5}, "blobs of 5 copies needs 5 disks, and 4 would be left")
	c.join("a")
	c.drain(5)
	c.expectSettled(5)
	c.expectState(5, wire.DiskDrained)
}

func TestAWideTableThatIsShortOfADiskTakesWritesAndThenTheNextDisk(t *testing.T) {
	c := withTables(t, 5, 5)
	c.lose(5)
	if rows := c.layout.Replicated(5).Rows; slices.ContainsFunc(rows, func(row tlt.Row) bool { return !row.Writable() }) {
		t.Fatalf("the rows are %s", draw(rows...))
	}
	c.join("a")
	c.expectSettled(5)
}
