package planner_test

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/metaserver/internal/planner"
	"github.com/flatstore/flatstore/tlt"
)

const replaceAfter = time.Minute

// A cluster is a planner whose disks do exactly what a test says. None fills by itself.
type cluster struct {
	*planner.Planner
	t      testing.TB
	config planner.Config
	layout *model.Layout
	// beats has what each running disk says at every tick.
	beats map[tlt.DiskID]*wire.Heartbeat
	// hung disks send heartbeats and fail probes.
	hung   map[tlt.DiskID]bool
	probes map[tlt.DiskID]int
	// A slow disk takes so long over a probe. One that stutters runs for one tick in so long.
	slow, stutters map[tlt.DiskID]time.Duration
	// answerAt has the probes that are under way.
	answerAt map[tlt.DiskID]time.Duration
	now      time.Duration
}

// newCluster has no disks and no table.
func newCluster(t testing.TB, replicas int, standalone bool) *cluster {
	c := &cluster{
		t: t, config: planner.Config{ReplaceAfter: replaceAfter, Standalone: standalone},
		layout: &model.Layout{Epoch: 1, Replicas: replicas},
		beats:  map[tlt.DiskID]*wire.Heartbeat{}, hung: map[tlt.DiskID]bool{}, probes: map[tlt.DiskID]int{},
		slow: map[tlt.DiskID]time.Duration{}, stutters: map[tlt.DiskID]time.Duration{}, answerAt: map[tlt.DiskID]time.Duration{},
	}
	c.Planner = planner.New(c.config)
	return c
}

// clusterOf has disks from 1 that are up, and rows of current slots such as
// "1 2 3 | 2 3 4". Its table never doubles.
func clusterOf(t *testing.T, disks int, rows string) *cluster {
	t.Helper()
	table := &tlt.Table{ID: tlt.Hot, Epoch: 1}
	for text := range strings.SplitSeq(rows, "|") {
		row := tlt.Row{Version: 1}
		for column, field := range strings.Fields(text) {
			id, err := strconv.ParseUint(field, 10, 64)
			if err != nil {
				t.Fatal(err)
			}
			row.Slots = append(row.Slots, tlt.Slot{Disk: tlt.DiskID(id), Since: 1, Column: uint8(column)})
		}
		table.Rows, table.Width = append(table.Rows, row), len(row.Slots)
	}
	c := newCluster(t, table.Width, false)
	c.layout.Tables = []*tlt.Table{table}
	for id := range tlt.DiskID(disks) {
		c.start(id + 1)
		c.layout.Disks = append(c.layout.Disks, model.Member{Disk: c.beats[id+1].Disk, Version: 1})
	}
	c.changeLeader()
	c.run(tick)
	c.expect(rows)
	return c
}

func (c *cluster) changeLeader() {
	c.Planner = planner.New(c.config)
	c.DoubleBelow(0)
}

func (c *cluster) start(disks ...tlt.DiskID) {
	for _, id := range disks {
		c.beats[id] = &wire.Heartbeat{Disk: tlt.Disk{ID: id, Weight: 1}, Run: model.RunID(c.layout.Epoch)}
	}
}

// stop returns once the disks' silence has been noticed.
func (c *cluster) stop(disks ...tlt.DiskID) {
	for _, id := range disks {
		delete(c.beats, id)
	}
	c.run(planner.DefaultAwayAfter + tick)
}

func (c *cluster) run(span time.Duration) {
	c.t.Helper()
	for ; span > 0; span -= tick {
		c.now += tick
		for _, id := range slices.Sorted(maps.Keys(c.beats)) {
			if c.running(id) {
				c.hear(*c.beats[id])
			}
		}
		c.Tick(c.layout, tick)
		for _, probe := range c.Probes(c.layout) {
			c.probes[probe.Disk]++
			c.answerAt[probe.Disk] = c.now + c.slow[probe.Disk]
		}
		for _, id := range slices.Sorted(maps.Keys(c.answerAt)) {
			if c.now >= c.answerAt[id] && c.running(id) {
				c.answer(id)
			}
		}
		c.decide()
	}
}

func (c *cluster) running(disk tlt.DiskID) bool { return c.now%max(tick, c.stutters[disk]) == 0 }

func (c *cluster) hear(beat wire.Heartbeat) {
	c.t.Helper()
	if err := c.Heartbeat(c.layout, &beat); err != nil {
		c.t.Fatalf("heartbeat: %v", err)
	}
}

func (c *cluster) answer(disk tlt.DiskID) {
	delete(c.answerAt, disk)
	if beat := c.beats[disk]; beat == nil || beat.Failure != "" || c.hung[disk] {
		c.Probed(disk, errors.New("no answer"))
	} else {
		c.Probed(disk, nil)
	}
}

func (c *cluster) decide() {
	c.t.Helper()
	for range 10 {
		next, err := c.Next(c.layout)
		if err != nil {
			c.t.Fatalf("Next: %v", err)
		}
		if next == nil {
			return
		}
		for _, table := range next.Tables {
			if _, err := table.MarshalBinary(); err != nil {
				c.t.Fatalf("epoch %d: %v", next.Epoch, err)
			}
		}
		c.layout = next
	}
	c.t.Fatal("the planner does not come to rest")
}

// claim has a disk say that these slots are full.
func (c *cluster) claim(disk tlt.DiskID, claims []wire.Filled) {
	c.beats[disk].Filled = claims
	c.run(tick)
	c.beats[disk].Filled = nil
}

// fill has the disks finish all their fills.
func (c *cluster) fill(disks ...tlt.DiskID) {
	for _, id := range disks {
		c.claim(id, fills(c.layout, id))
	}
}

func (c *cluster) fail(disk tlt.DiskID) {
	c.beats[disk].Failure = "a flush failed"
	c.run(tick)
}

// damage restarts a disk, which reports damage once.
func (c *cluster) damage(disk tlt.DiskID) {
	c.beats[disk].Run += 1000
	c.beats[disk].Damaged = true
	c.run(tick)
	c.beats[disk].Damaged = false
}

func (c *cluster) execute(command wire.Command) {
	c.t.Helper()
	next, err := c.Execute(c.layout, command)
	if err != nil {
		c.t.Fatalf("%+v: %v", command, err)
	}
	c.layout = cmp.Or(next, c.layout)
	c.decide()
}

func (c *cluster) drain(disk tlt.DiskID) { c.execute(wire.Command{Kind: wire.DrainDisk, Disk: disk}) }

func (c *cluster) lose(disk tlt.DiskID) {
	delete(c.beats, disk)
	c.execute(wire.Command{Kind: wire.LoseDisk, Disk: disk})
}

func (c *cluster) table() *tlt.Table { return c.layout.Table(tlt.Hot) }

func (c *cluster) expect(rows string) {
	c.t.Helper()
	if got := draw(c.table().Rows...); got != rows {
		c.t.Fatalf("the rows are %q, want %q", got, rows)
	}
}

func (c *cluster) expectState(disk tlt.DiskID, want wire.DiskState) {
	c.t.Helper()
	reports := c.Overview(c.layout).Disks
	if i := slices.IndexFunc(reports, func(r wire.DiskReport) bool { return r.ID == disk }); i < 0 || reports[i].State != want {
		c.t.Fatalf("disk %d is not %s in %+v", disk, want, reports)
	}
}

// count returns how many slots a disk has in a state.
func (c *cluster) count(disk tlt.DiskID, state tlt.SlotState) (n int) {
	for _, row := range c.table().Rows {
		if slot, ok := row.Slot(disk); ok && slot.State == state {
			n++
		}
	}
	return n
}

func repeated(row string, n int) string { return strings.Join(slices.Repeat([]string{row}, n), " | ") }
