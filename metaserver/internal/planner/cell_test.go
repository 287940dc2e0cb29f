package planner_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// cellOf has three copies on disks 1 to 3, and a cell of one row on the first disks.
func cellOf(t *testing.T, disks int, code tlt.Code) *cluster {
	t.Helper()
	c, row := clusterOf(t, disks, "1 2 3"), tlt.Row{Version: 1}
	for column := range code.Width() {
		row.Slots = append(row.Slots, tlt.Slot{Disk: tlt.DiskID(column + 1), Since: 1, Column: uint8(column)})
	}
	next := *c.layout
	next.Tables = append(next.Tables, &tlt.Table{ID: cellID, Epoch: 1, Width: code.Width(), Data: code.Data, Rows: []tlt.Row{row}})
	next.LastTable, c.layout = cellID, &next
	return c
}

// onHosts has a disk for each letter, on that host, and tables that the planner has built.
func onHosts(t *testing.T, hosts string, code tlt.Code) *cluster {
	t.Helper()
	c := newCluster(t, 3, true)
	c.DoubleBelow(0)
	c.join(hosts)
	c.execute(wire.Command{Kind: wire.AddCell, Code: code})
	return c
}

func (c *cluster) join(hosts string) {
	for i, host := range hosts {
		id := tlt.DiskID(len(c.layout.Disks) + i + 1)
		c.start(id)
		c.beats[id].Disk.Domain.Host = string(host)
	}
	c.run(tick)
}

func (c *cluster) cell() *tlt.Table { return c.layout.Table(c.layout.LastTable) }

func (c *cluster) expectCell(rows string) {
	c.t.Helper()
	if got := draw(c.cell().Rows...); got != rows {
		c.t.Fatalf("the cell's rows are %q, want %q", got, rows)
	}
}

func (c *cluster) expectRefusal(command wire.Command, reason string) {
	c.t.Helper()
	if next, err := c.Execute(c.layout, command); next != nil || !errors.Is(err, base.ErrRefused) || !strings.Contains(err.Error(), reason) {
		c.t.Fatalf("%+v: got %v, want a refusal that says %q", command, err, reason)
	}
}

// fillAll finishes the fills, one disk at a time in a random order, and calls check after each.
func (c *cluster) fillAll(check func()) {
	random := seeded.Rand(c.t)
	for busy := true; busy; {
		busy = false
		for _, i := range random.Perm(len(c.layout.Disks)) {
			if id := c.layout.Disks[i].ID; len(fills(c.layout, id)) > 0 {
				busy = true
				c.fill(id)
				check()
			}
		}
	}
}

func (c *cluster) expectCellToSurviveAHost() {
	c.t.Helper()
	if got := c.cell().Survives(c.layout.Holders()); got != tlt.HostLevel {
		c.t.Fatalf("at epoch %d, the cell survives the loss of a %s", c.layout.Epoch, got)
	}
}

func TestACellIsBuiltOnceAndItsIDIsNeverUsedAgain(t *testing.T) {
	code := tlt.Code{Data: 4, Parity: 2}
	c := onHosts(t, "aaaaaa", code)
	first, add := c.cell(), wire.Command{Kind: wire.AddCell, Code: code}
	c.execute(add)
	if c.cell() != first || first.Code() != code {
		t.Fatalf("the cell is %+v", c.cell())
	}
	for range 2 {
		c.execute(wire.Command{Kind: wire.DropCell, Table: first.ID})
	}
	c.execute(add)
	if !c.layout.Dropped(first.ID) || c.layout.Dropped(c.cell().ID) || len(c.layout.Tables) != 2 {
		t.Fatalf("after cell %d was dropped, there is cell %d, of %d tables", first.ID, c.cell().ID, len(c.layout.Tables))
	}
	c.expectRefusal(wire.Command{Kind: wire.DropCell, Table: tlt.Hot}, "not a cell")
	c.expectRefusal(wire.Command{Kind: wire.DropCell, Table: c.cell().ID + 1}, "not a cell")
	c.expectRefusal(wire.Command{Kind: wire.AddCell, Code: tlt.Code{Data: 10, Parity: 4}}, "needs 14 disks")
	c.expectRefusal(wire.Command{Kind: wire.AddCell}, "not a code")
	newCluster(t, 3, false).expectRefusal(add, "no table yet")
}

func TestANewCellIsNotBuiltOnDisksThatAreDead(t *testing.T) {
	c := onHosts(t, "aaaaaaaaa", tlt.Code{Data: 2, Parity: 2})
	c.stop(7, 8, 9)
	c.expectRefusal(wire.Command{Kind: wire.AddCell, Code: tlt.Code{Data: 5, Parity: 2}}, "away")
	c.execute(wire.Command{Kind: wire.AddCell, Code: tlt.Code{Data: 4, Parity: 2}})
	for _, row := range c.cell().Rows {
		if slices.ContainsFunc(row.Slots, func(slot tlt.Slot) bool { return slot.Disk >= 7 }) {
			t.Fatalf("a row is %s", draw(row))
		}
	}
}

func TestACellsRowKeepsEnoughCurrentSlotsToBeRead(t *testing.T) {
	c := cellOf(t, 6, tlt.Code{Data: 4, Parity: 2})
	c.stop(5, 6)
	c.expectCell("1 2 3 4 5a 6a")
	c.stop(4)
	c.damage(3)
	c.join("aaa")
	c.run(2 * replaceAfter)
	c.expectCell("1 2 3 4 5a 6a")

	// Only the operator can accept that it is short. The columns then get new disks.
	c.lose(4)
	if got := c.cell().Rows[0]; !strings.HasPrefix(draw(got), "1 2 3 ") || len(disksIn(got, tlt.Filling)) != 3 {
		t.Fatalf("the row is %s", draw(got))
	}
}

func TestMoreDisksThanACellHasParityReturnWithNothingToCopy(t *testing.T) {
	c := cellOf(t, 9, tlt.Code{Data: 4, Parity: 2})
	c.stop(4, 5, 6)
	c.run(2 * replaceAfter)
	c.start(4, 5, 6)
	c.run(tick)
	c.expectCell("1 2 3 4 5 6")
}

func TestACellCannotNarrowSoALostColumnWaitsForADisk(t *testing.T) {
	c := cellOf(t, 6, tlt.Code{Data: 4, Parity: 2})
	c.lose(5)
	c.lose(6)
	c.expectCell("1 2 3 4 5a 6a")
	c.join("a")
	c.expectCell("1 2 3 4 5a 7f")
	c.join("a")
	c.fill(7, 8)
	c.expectCell("1 2 3 4 8 7")
}

func TestADrainMovesAShardToTheSameColumn(t *testing.T) {
	c := cellOf(t, 5, tlt.Code{Data: 2, Parity: 2})
	c.drain(4)
	c.expectCell("1 2 3 4 5f>3")
	c.fill(5)
	c.expectCell("1 2 3 5")
	c.expectState(4, wire.DiskDrained)
}

func TestADrainThatLeavesWarmDataNoCodeIsRefused(t *testing.T) {
	for name, hosts := range map[string]string{"too few disks": "aaaa", "too few hosts": "aaaabc"} {
		t.Run(name, func(t *testing.T) {
			c := onHosts(t, hosts, tlt.Code{Data: 2, Parity: 2})
			drain := wire.Command{Kind: wire.DrainDisk, Disk: tlt.DiskID(len(hosts))}
			c.expectRefusal(drain, "nowhere to go")
			c.execute(wire.Command{Kind: wire.DropCell, Table: cellID})
			c.execute(drain)
		})
	}
}

func TestACellKeepsADrainingDiskThatItsSpreadNeeds(t *testing.T) {
	c := onHosts(t, "aaaabbcc", tlt.Code{Data: 4, Parity: 2})
	c.drain(8)
	c.fillAll(c.expectCellToSurviveAHost)
	c.expectState(8, wire.DiskDraining)
	c.execute(wire.Command{Kind: wire.DropCell, Table: cellID})
	c.expectState(8, wire.DiskDrained)
}

func TestACellSurvivesAHostAtEveryStepOfGrowth(t *testing.T) {
	for _, added := range []string{"abc", "aabbcc", "abcd"} {
		t.Run(added, func(t *testing.T) {
			c := onHosts(t, "aabbcc", tlt.Code{Data: 4, Parity: 2})
			c.join(added)
			c.fillAll(c.expectCellToSurviveAHost)
			if len(c.cell().Share(7).Rows) == 0 {
				t.Fatal("a new disk has no slot in the cell")
			}
		})
	}
}

func TestACellSurvivesAHostWhenADrainOverlapsGrowth(t *testing.T) {
	c := onHosts(t, "aabbcc", tlt.Code{Data: 4, Parity: 2})
	c.join("abcdd")
	c.drain(1)
	c.drain(3)
	c.fillAll(c.expectCellToSurviveAHost)
	c.expectState(1, wire.DiskDrained)
	c.expectState(3, wire.DiskDrained)
}
