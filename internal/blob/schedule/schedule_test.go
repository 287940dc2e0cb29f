package schedule

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

const mebibyte = 1 << 20

// The reader is in rack 1 of site a.
const (
	farSite tlt.DiskID = iota + 1
	otherRack
	nearby
	alsoNearby
)

func newScheduler() *Scheduler {
	domains := map[tlt.DiskID]tlt.Domain{
		farSite: {Site: "b", Rack: "1", Host: "x"}, otherRack: {Site: "a", Rack: "2", Host: "y"},
		nearby: {Site: "a", Rack: "1", Host: "z"}, alsoNearby: {Site: "a", Rack: "1", Host: "z"},
	}
	return New(tlt.Domain{Site: "a", Rack: "1", Host: "gateway"}, func(id tlt.DiskID) tlt.Domain { return domains[id] })
}

func (s *Scheduler) rank(bytes int, disks ...tlt.DiskID) []Choice {
	var slots []tlt.Slot
	for _, disk := range disks {
		slots = append(slots, tlt.Slot{Disk: disk})
	}
	return s.Rank(slots, bytes)
}

// observe makes reads of 1 MiB that take so long at the disk, and on the way.
func (s *Scheduler) observe(count int, disk tlt.DiskID, atDisk, onPath time.Duration) {
	for range count {
		flight := s.Begin(disk, mebibyte)
		time.Sleep(atDisk + onPath)
		flight.Succeed(wire.Load{Took: atDisk})
	}
}

func expectBest(t *testing.T, s *Scheduler, when string, want tlt.DiskID, among ...tlt.DiskID) {
	t.Helper()
	if got := s.rank(mebibyte, among...); got[0].Disk != want {
		t.Fatalf("%s: chose disk %d, want %d: %+v", when, got[0].Disk, want, got)
	}
}

func TestTheNearestIsChosenUntilItsLinkIsCongested(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, all := newScheduler(), []tlt.DiskID{farSite, otherRack, nearby, alsoNearby}
		expectBest(t, s, "at first", nearby, all...)
		s.observe(20, nearby, time.Millisecond, time.Millisecond/2)
		s.observe(1, nearby, time.Millisecond, time.Second)
		expectBest(t, s, "after one outlier", nearby, all...)
		s.observe(1, nearby, time.Millisecond, time.Second)
		expectBest(t, s, "after two, for the other disk behind that link too", otherRack, all...)
		time.Sleep(time.Minute)
		expectBest(t, s, "long after", nearby, farSite, otherRack, nearby)
	})
}

func TestASlowDiskIsNotHeldAgainstItsLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newScheduler()
		s.observe(5, nearby, 10*time.Millisecond, time.Millisecond/2)
		s.observe(20, otherRack, time.Millisecond, 2*time.Millisecond)
		expectBest(t, s, "beside a slow disk", alsoNearby, nearby, otherRack, alsoNearby)
	})
}

func TestACostCountsTheDelayToOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newScheduler()
		s.observe(20, nearby, time.Millisecond, 9*time.Millisecond)
		s.observe(20, otherRack, time.Millisecond, 24*time.Millisecond)
		s.Begin(nearby, mebibyte)
		// Sharing would take it 20 ms, but it would cost the other read 10 ms too.
		if got := s.rank(mebibyte, nearby, otherRack); got[0].Disk != otherRack || got[0].Time <= got[1].Time {
			t.Fatalf("%+v", got)
		}
	})
}

func TestADiskThatIsBusyHangsOrFailsIsPassedOver(t *testing.T) {
	for name, trouble := range map[string]func(*Scheduler){
		"busy for others": func(s *Scheduler) {
			s.Begin(nearby, mebibyte).Succeed(wire.Load{Took: 9 * time.Millisecond, Transfers: 8, Bytes: 8 * mebibyte})
		},
		"hangs": func(s *Scheduler) { s.Begin(nearby, 1); time.Sleep(time.Second) },
		"fails": func(s *Scheduler) { s.Begin(nearby, 1).Fail() },
	} {
		synctest.Test(t, func(t *testing.T) {
			s := newScheduler()
			s.observe(20, nearby, time.Millisecond, time.Millisecond/2)
			trouble(s)
			expectBest(t, s, name, otherRack, nearby, otherRack)
		})
	}
}

func TestASplitGoesBySpeedAndByLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newScheduler()
		if shares, _ := s.Split(s.rank(mebibyte, nearby, otherRack), mebibyte); shares != nil {
			t.Fatalf("a quick read was split: %+v", shares)
		}
		s.observe(20, nearby, time.Millisecond, 29*time.Millisecond)
		s.observe(20, otherRack, time.Millisecond, 49*time.Millisecond)
		choices := s.rank(2*mebibyte, otherRack, nearby, alsoNearby)
		shares, forecast := s.Split(choices, 2*mebibyte)
		if len(shares) != 2 || shares[0].Bytes != 5*UnitBytes || choices[shares[1].Choice].Disk != otherRack || forecast.Time > 40*time.Millisecond {
			t.Fatalf("%+v of %+v, in %v", shares, choices, forecast.Time)
		}
	})
}

func TestHedgesKeepToTheirBudget(t *testing.T) {
	s, hedged := newScheduler(), 0
	for range 10_000 {
		if s.Late(mebibyte) {
			hedged++
		}
	}
	if most := 10_000*hedgeShare + burstBytes/mebibyte; float64(hedged) > most || float64(hedged) < most-2 {
		t.Fatalf("%d of 10,000 late reads were hedged, want %v", hedged, most)
	}
	usual := Forecast{Time: time.Millisecond}
	if late, _ := s.HedgeDelays(usual, usual); late != maxSlack*time.Millisecond {
		t.Fatalf("when all are late, one still counts as that after %v", late)
	}
	for range 10_000 {
		s.OnTime(mebibyte)
	}
	if late, _ := s.HedgeDelays(usual, usual); late != minSlack*time.Millisecond {
		t.Fatalf("when none is late, one counts as that after %v", late)
	}
}
