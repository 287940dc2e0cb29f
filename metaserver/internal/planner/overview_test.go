package planner_test

import (
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/wire"
)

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
