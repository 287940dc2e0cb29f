package upgrade

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// A cluster has a metaserver at m, a disk at d, and one that was given up.
type cluster struct {
	*Roster
	layout *model.Layout
	voters []Voter
}

func newCluster(catalog model.CatalogID) *cluster {
	c := &cluster{Roster: NewRoster(), voters: []Voter{{Address: "m"}}, layout: &model.Layout{
		Catalog: catalog, Tables: []*tlt.Table{{ID: tlt.Hot}},
		Disks: []model.Member{{Disk: tlt.Disk{ID: 1}, Address: "d"}, {Disk: tlt.Disk{ID: 2}, Address: "gone", Phase: model.Lost}},
	}}
	c.Watch(c.layout)
	return c
}

// after lets time pass, and then has every server speak.
func (c *cluster) after(duration time.Duration) {
	time.Sleep(duration)
	c.NoteServer(wire.Server{Run: 1, Address: "m", Format: model.NewestFormat})
	c.NoteServer(wire.Server{Run: 2, Address: "d", Format: model.NewestFormat})
	c.NoteDisk(1, model.NewestFormat)
}

func (c *cluster) expect(t *testing.T, obstacle, delay string) {
	t.Helper()
	report := c.Report(c.layout, c.voters)
	for want, got := range map[*string][]string{&obstacle: report.Obstacles, &delay: report.Delays} {
		if text := strings.Join(got, "\n"); (*want == "") != (text == "") || !strings.Contains(text, *want) {
			t.Errorf("got %q, want %q", got, *want)
		}
	}
}

func TestAnOlderGatewayDelaysTheFormatUntilItHasBeenQuiet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(model.OwnCatalog())
		c.after(GatewayQuiet - time.Second)
		c.expect(t, "", "the leader is new")
		c.NoteOlderClient(true)
		c.after(GatewayQuiet - time.Second)
		c.expect(t, "", "a gateway of an older release")
		// That is a program which uses the library.
		c.NoteOlderClient(false)
		c.after(time.Second)
		c.expect(t, "", "")
	})
}

func TestWithPostgresAnyOlderClientMayBeAGateway(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(model.CatalogID{1})
		c.after(GatewayQuiet)
		c.expect(t, "", "")
		c.NoteOlderClient(false)
		c.expect(t, "", "a gateway or a program")
	})
}

func TestAMemberThatIsOlderOrSilentIsAnObstacle(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(model.CatalogID{})
		c.after(0)
		c.expect(t, "", "")
		c.NoteDisk(1, 0)
		c.expect(t, "served by an older release at d", "")
		c.after(0)
		c.voters[0].Silent = true
		c.expect(t, "the metaserver at m does not answer", "")
		c.voters[0].Silent = false
		time.Sleep(presentFor)
		c.expect(t, "the metaserver at m runs an older release", "")
		c.expect(t, "is away", "")
	})
}

func TestAHoldEndsWithTheProcessThatAskedForIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(model.CatalogID{})
		c.after(0)
		c.NoteServer(wire.Server{Run: 3, Name: "g", HoldsFormat: true})
		c.expect(t, "", "g runs with --hold-format")
		c.after(presentFor)
		c.expect(t, "", "")
	})
}
