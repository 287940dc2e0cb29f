package planner_test

import (
	"slices"
	"testing"

	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

var siteCode = tlt.Code{Data: 3, Parity: 2}

// inSites has six disks in each of the sites a, b and c, and a cell in each.
func inSites(t *testing.T) *cluster {
	c := newCluster(t, 3, true)
	c.DoubleBelow(0)
	c.joinSites("aaaaaabbbbbbcccccc")
	for _, site := range []string{"a", "b", "c"} {
		c.execute(wire.Command{Kind: wire.AddCell, Code: siteCode, Site: site})
	}
	return c
}

func (c *cluster) joinSites(sites string) {
	for i, site := range sites {
		id := tlt.DiskID(len(c.layout.Disks) + i + 1)
		c.start(id)
		c.beats[id].Disk.Domain.Site = string(site)
	}
	c.run(tick)
}

func disksOf(table *tlt.Table) (disks []tlt.DiskID) {
	for _, row := range table.Rows {
		for _, slot := range row.Slots {
			disks = append(disks, slot.Disk)
		}
	}
	slices.Sort(disks)
	return slices.Compact(disks)
}

func (c *cluster) expectCellOn(site string, want ...tlt.DiskID) {
	c.t.Helper()
	if got := disksOf(c.layout.Cell(siteCode, site)); !slices.Equal(got, want) {
		c.t.Fatalf("the cell of site %s is on disks %v, want %v", site, got, want)
	}
}

func TestACellKeepsToItsSite(t *testing.T) {
	c := inSites(t)
	c.joinSites("b")
	c.stop(1, 2)
	c.run(2 * replaceAfter)
	c.fillAll(func() {})
	c.expectCellOn("b", 7, 8, 9, 10, 11, 12, 19)
	if got := disksOf(c.layout.Cell(siteCode, "a")); got[len(got)-1] != 6 {
		t.Fatalf("with too few disks at home, it has turned to %v", got)
	}
	c.start(13)
	c.beats[13].Disk.Domain.Site = "b"
	c.run(tick)
	c.fillAll(func() {})
	c.expectCellOn("c", 14, 15, 16, 17, 18)
	c.expectRefusal(wire.Command{Kind: wire.AddCell, Code: siteCode, Site: "d"}, "no room")
}

func TestASiteThatIsCutOffIsNotRebuilt(t *testing.T) {
	c := inSites(t)
	before := disksOf(c.layout.Table(tlt.Hot))
	c.stop(1, 2, 3, 4, 5, 6)
	c.run(5 * replaceAfter)
	// Those that come back late have their full time from when the site does.
	c.start(1)
	c.beats[1].Disk.Domain.Site = "a"
	c.run(replaceAfter / 2)
	for _, row := range c.layout.Table(tlt.Hot).Rows {
		if !row.Writable() || len(row.Slots) != 3 {
			t.Fatalf("row %s", draw(row))
		}
	}
	if got := disksOf(c.layout.Table(tlt.Hot)); !slices.Equal(got, before) || len(c.layout.Depleted) > 0 {
		t.Fatalf("the hot table is on %v, and %v are depleted", got, c.layout.Depleted)
	}
	c.run(replaceAfter)
	if got := disksOf(c.layout.Table(tlt.Hot)); slices.Contains(got, 2) {
		t.Fatalf("a disk that is dead in a site that is up is still in the hot table: %v", got)
	}
}

func TestASiteThatIsReplacedIsMarkedUntilItIsRestored(t *testing.T) {
	c, lose := inSites(t), wire.Command{Kind: wire.LoseSite, Site: "a"}
	c.expectRefusal(lose, "no disk")
	c.expectRefusal(wire.Command{Kind: wire.LoseSite, Site: "A"}, "no site")
	c.stop(1, 2, 3, 4, 5, 6)
	c.joinSites("aaaaa")
	c.changeLeader()
	c.expectRefusal(lose, "try again")
	c.run(replaceAfter / 2)
	c.execute(lose)
	c.fillAll(func() {})
	c.expectCellOn("a", 19, 20, 21, 22, 23)
	cell := c.layout.Cell(siteCode, "a").ID
	since := c.layout.Depleted[cell]
	c.execute(wire.Command{Kind: wire.ReplenishCell, Table: cell, Epoch: since - 1})
	if since == 0 || len(c.layout.Depleted) != 1 || len(c.layout.Active()) != 17 {
		t.Fatalf("%v are depleted, and %d disks active", c.layout.Depleted, len(c.layout.Active()))
	}
	c.execute(wire.Command{Kind: wire.ReplenishCell, Table: cell, Epoch: since})
	if len(c.layout.Depleted) != 0 {
		t.Fatal("the mark has stayed")
	}
}

func TestACellIsDepletedOnlyPastItsParity(t *testing.T) {
	c := inSites(t)
	c.stop(1, 2, 3)
	for disk, want := range []int{0, 0, 1} {
		c.execute(wire.Command{Kind: wire.LoseDisk, Disk: tlt.DiskID(disk + 1)})
		if len(c.layout.Depleted) != want {
			t.Fatalf("with %d disks lost, %v are depleted", disk+1, c.layout.Depleted)
		}
	}
}

func TestASiteIsDrainedOnlyIfTheWarmTierHasSomewhereToGo(t *testing.T) {
	c := inSites(t)
	c.expectRefusal(wire.Command{Kind: wire.DrainSite, Site: "a"}, "nowhere to go")
	c.joinSites("bbbbbbbbcccccccc")
	c.execute(wire.Command{Kind: wire.DrainSite, Site: "a"})
	c.execute(wire.Command{Kind: wire.DrainSite, Site: "b"})
	c.expectRefusal(wire.Command{Kind: wire.DrainSite, Site: "c"}, "only one left")
	c.fillAll(func() {})
	c.expectCellOn("a", 1, 2, 3, 4, 5, 6)
}
