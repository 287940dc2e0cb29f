package planner_test

import (
	"testing"

	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

func TestASlotGoesAwayAndFillsWhenItsDiskIsBack(t *testing.T) {
	c := clusterOf(t, 4, "1 2 3 | 2 3 4")
	c.stop(1)
	c.expect("1a 2 3 | 2 3 4")
	if rows := c.table().Rows; rows[0].Version != c.layout.Epoch || rows[1].Version != 1 {
		t.Errorf("the versions are %d and %d at epoch %d", rows[0].Version, rows[1].Version, c.layout.Epoch)
	}
	c.start(1)
	c.run(tick)
	c.expect("1f 2 3 | 2 3 4")
	c.fill(1)
	c.expect("1 2 3 | 2 3 4")
}

func TestASlotStaysCurrentIfTheRestOfItsRowIsNoMajority(t *testing.T) {
	c := clusterOf(t, 3, "1 2")
	c.stop(1)
	c.expect("1 2")

	c = clusterOf(t, 3, "1 2 3")
	c.stop(1)
	c.stop(2)
	c.expect("1a 2 3")
	c.start(1)
	c.run(tick)
	c.expect("1f 2a 3")
}

func TestASlotThatStayedCurrentIsReplacedFromACurrentPeer(t *testing.T) {
	c := clusterOf(t, 3, "1 2")
	c.stop(1)
	c.run(replaceAfter + tick)
	c.expect("3f 2")
}

func TestASlotIsNotReplacedWhileNoCurrentPeerCanBeRead(t *testing.T) {
	c := clusterOf(t, 5, "1 2")
	c.stop(1, 2)
	c.run(2 * replaceAfter)
	c.expect("1 2")
}

func TestTheLastCurrentSlotStaysThoughFillingOnesAreAMajority(t *testing.T) {
	c := clusterOf(t, 5, "1 2 3")
	c.damage(2)
	c.damage(3)
	c.stop(1)
	c.run(2 * replaceAfter)
	c.expect("1 2f 3f")
}

func TestAPromotionMustNameTheVersionThatBeganTheFill(t *testing.T) {
	c := clusterOf(t, 3, "1 2 3")
	c.damage(1)
	interrupted := fills(c.layout, 1)
	c.stop(1)
	c.start(1)
	c.run(tick)
	since := c.table().Rows[0].Slots[0].Since
	c.claim(1, append(interrupted,
		wire.Filled{Table: tlt.Hot + 1, Since: since},
		wire.Filled{Table: tlt.Hot, Row: -1, Since: since},
		wire.Filled{Table: tlt.Hot, Row: 1, Since: since},
	))
	c.expect("1f 2 3")
	c.claim(2, fills(c.layout, 1))
	c.expect("1f 2 3")
	c.fill(1)
	c.expect("1 2 3")
}

func TestAFillOutlastsOtherChangesToItsRow(t *testing.T) {
	c := clusterOf(t, 3, "1 2 3")
	c.damage(1)
	claims := fills(c.layout, 1)
	c.stop(2)
	c.claim(1, claims)
	c.expect("1 2a 3")
}

func TestDamageRefillsEverySlotButARowsLastCurrentOne(t *testing.T) {
	c := clusterOf(t, 4, "1 2 | 1 3 | 3 4")
	c.damage(2)
	c.damage(1)
	c.expect("1 2f | 1f 3 | 3 4")
}

func TestDamageVoidsAFillThatWasUnderWay(t *testing.T) {
	c := clusterOf(t, 3, "1 2 3")
	c.damage(1)
	c.beats[1].Filled = fills(c.layout, 1)
	c.damage(1)
	c.expect("1f 2 3")
}

func TestDamageIsActedOnOnceForEachRun(t *testing.T) {
	c := clusterOf(t, 3, "1 2 3")
	c.beats[1].Damaged = true
	c.run(tick)
	refilled := c.layout
	c.changeLeader()
	c.run(10 * tick)
	if c.layout != refilled || refilled.Disks[0].Refilled != c.beats[1].Run {
		t.Errorf("epoch %d followed %d, with %+v", c.layout.Epoch, refilled.Epoch, refilled.Disks[0])
	}
}

func TestAPendingSlotThatFailsAsItFillsDoesNotPushOutOneThatWorks(t *testing.T) {
	c := clusterOf(t, 2, "1")
	c.drain(1)
	c.beats[2].Filled = fills(c.layout, 2)
	c.fail(2)
	c.expect("1")
}

func TestAPendingSlotTakesItsColumnAtOnceIfTheOldSlotFails(t *testing.T) {
	c := clusterOf(t, 4, "1 2 3")
	c.drain(1)
	claims := fills(c.layout, 4)
	c.fail(1)
	c.expect("4f 2 3")
	c.claim(4, claims)
	c.expect("4 2 3")
}
