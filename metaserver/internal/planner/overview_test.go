package planner_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/wire"
)

func TestEveryProblemNamesItsCauseAndTheNextStep(t *testing.T) {
	c := clusterOf(t, 4, "1 2 3")
	c.changeLeader()
	delete(c.beats, 1)
	c.hung[2] = true
	c.fail(3)
	c.stop(4)
	for i, want := range [][]string{
		{"not been heard from", "Check that its tractserver runs"},
		{"fails probes: no answer", "Check its drive"},
		{"a flush failed", "restart its tractserver"},
		{"sends no heartbeats", "Check that its tractserver runs"},
	} {
		if problem := c.Overview(c.layout).Disks[i].Problem; !says(problem, want...) {
			t.Errorf("the problem of disk %d is %q, want %q", i+1, problem, want)
		}
	}
	c.lose(4)
	if err := c.Heartbeat(c.layout, &wire.Heartbeat{Disk: c.layout.Disks[3].Disk}); !says(fmt.Sprint(err), "flatstore disk wipe") {
		t.Errorf("a lost disk is told: %v", err)
	}
}

func says(text string, phrases ...string) bool {
	return !slices.ContainsFunc(phrases, func(phrase string) bool { return !strings.Contains(text, phrase) })
}

func TestProgressSumsWhatIsLeftAndAveragesTheRate(t *testing.T) {
	c := clusterOf(t, 3, "1 2 3")
	c.beats[1].Usage.Repair.LeftBytes, c.beats[2].Usage.Repair.LeftBytes, c.beats[3].Usage.Rebalance.LeftBytes = 300, 400, 50
	for range 100 {
		c.beats[1].Usage.Repair.DoneBytes += 1000
		c.beats[2].Usage.Repair.DoneBytes += 1000
		c.run(tick)
	}
	overview := c.Overview(c.layout)
	if got := overview.Repair; got.LeftBytes != 700 || got.BytesPerSecond < 9500 || got.BytesPerSecond > 10500 {
		t.Errorf("repair is %+v, want 700 bytes left at 10000 a second", got)
	}
	if want := (wire.Progress{LeftBytes: 50}); overview.Rebalance != want {
		t.Errorf("rebalancing is %+v, want %+v", overview.Rebalance, want)
	}
	c.stop(1)
	c.run(2 * time.Minute)
	if got, want := c.Overview(c.layout).Repair, (wire.Progress{LeftBytes: 400}); got != want {
		t.Errorf("with one disk silent and the other stalled, repair is %+v, want %+v", got, want)
	}
}
