package tractserver

import (
	"bytes"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
)

func TestDamagedDiskListsNothingUntilItsSlotsAreFilling(t *testing.T) {
	withDisks(t, 2, func(c *cluster, d []*node) {
		version := c.set(current(d[0]), current(d[1]))
		lost, kept := c.put(0, 100, d...), c.put(0, 100, d...)
		d[0].loseRecord(lost)
		// The answer to an earlier run's report says nothing of this damage.
		c.setMember(d[0], func(member *model.Member) { member.Refilled = d[0].run + 1 })
		settle()
		d[0].wantOnly(kept)
		for _, anyHolder := range []bool{false, true} {
			_, err := d[0].list(version, anyHolder)
			wantError(c.t, err, base.ErrUnavailable)
		}
		if !d[0].beat.Load().Damaged {
			c.t.Fatal("the heartbeat does not report the damage")
		}

		since := c.set(filling(d[0]), current(d[1]))
		d[0].wantClaim(0)
		c.setMember(d[0], func(member *model.Member) { member.Refilled = d[0].run })
		settle()
		d[0].wantClaim(since)
		d[0].wantOnly(lost, kept)
		d[0].restart()
		if d[0].beat.Load().Damaged {
			c.t.Fatal("the damage is reported again after the refill")
		}
	})
}

func TestLastCurrentSlotIsFilledFromThoughDamagedAndFailed(t *testing.T) {
	withDisks(t, 2, func(c *cluster, d []*node) {
		c.set(current(d[0]))
		lost, kept := c.put(0, 100, d[0]), c.put(0, 100, d[0])
		d[0].loseRecord(lost)
		d[0].refuseWrites()
		c.setMember(d[0], func(member *model.Member) { member.Refilled = d[0].run })
		d[1].wantClaim(c.set(current(d[0]), filling(d[1])))
		d[1].wantOnly(kept)
	})
}

func TestFailedDiskSaysSoAndStillServes(t *testing.T) {
	withDisks(t, 2, func(c *cluster, d []*node) {
		version := c.set(current(d[0]))
		tract := c.put(0, 100, d[0])
		must(c.t, d[0].Probe(c.t.Context()))
		settle()
		d[0].refuseWrites()
		wantError(c.t, d[0].WriteTract(c.t.Context(), c.newTract(0, 100), wire.WriteOptions{Version: version}), base.ErrDiskFailed)
		wantError(c.t, d[0].Probe(c.t.Context()), base.ErrDiskFailed)
		pass(time.Second)
		if d[0].beat.Load().Failure == "" {
			c.t.Fatal("the heartbeat does not report the failure")
		}
		buf := make([]byte, tract.Length)
		if _, err := d[0].ReadTract(c.t.Context(), tract.ID, 0, buf); err != nil || !bytes.Equal(buf, tract.Data[0]) {
			c.t.Fatalf("the failed disk does not serve its tract: %v", err)
		}
		d[1].wantClaim(c.set(current(d[0]), filling(d[1])))
		d[1].wantOnly(tract)
	})
}

func TestLostDiskIsRefused(t *testing.T) {
	withDisks(t, 1, func(c *cluster, d []*node) {
		must(c.t, d[0].stop())
		c.setMember(d[0], func(member *model.Member) { member.Phase = model.Lost })
		wantError(c.t, d[0].start(), ErrDeclaredLost)
	})
}

func TestNegativeSettingsAreRefused(t *testing.T) {
	for _, config := range []Config{{ScrubInterval: -1}, {BytesPerSecond: -1}, {Weight: -1}} {
		config.Path = t.TempDir() + "/disk"
		if _, err := New(t.Context(), config, &model.Layout{}); err == nil {
			t.Errorf("%+v was accepted", config)
		}
	}
}
