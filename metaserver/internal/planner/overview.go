package planner

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// maxOverviewWait is the longest that an Overview waits for a disk, whatever Config.AwayAfter is.
const maxOverviewWait = 2 * time.Second

// HeardAllDisks reports whether the leader has had the chance to hear and probe every
// disk that is alive. Until then, an Overview would raise false alarms.
func (p *Planner) HeardAllDisks(layout *model.Layout) bool {
	return p.age >= maxOverviewWait || !slices.ContainsFunc(layout.Holders(), func(disk tlt.Disk) bool {
		return p.diskState(disk.ID).condition == unknown
	})
}

// Overview describes the disks, and the copying among them.
func (p *Planner) Overview(layout *model.Layout) *wire.Overview {
	overview := &wire.Overview{Waiting: p.waiting(layout), Concerns: p.stuck(layout)}
	for _, member := range layout.Disks {
		report := p.report(member)
		if member.Phase.MayHoldData() && p.diskState(member.ID).condition == late {
			// While some row still uses a late disk, reporting it as away would
			// wrongly suggest that the row is unavailable.
			if inService(layout, member.ID) {
				overview.Concerns = append(overview.Concerns, wire.Concern{Text: fmt.Sprintf("disk %s %s", member.ID, lateButNeeded), Degraded: true})
			} else {
				report.State, report.Problem = wire.DiskAway, lateProblem
			}
		}
		overview.Disks = append(overview.Disks, report)
	}
	for _, disk := range p.arrivals {
		if _, joined := layout.Member(disk); !joined {
			report := p.report(withHeartbeat(model.Member{Disk: tlt.Disk{ID: disk}}, p.diskState(disk).beat))
			report.State = wire.DiskJoining
			overview.Disks = append(overview.Disks, report)
		}
	}
	for _, report := range overview.Disks {
		if p.diskState(report.ID).heard() {
			overview.Repair.LeftBytes += report.Usage.Repair.LeftBytes
			overview.Rebalance.LeftBytes += report.Usage.Rebalance.LeftBytes
			for _, concern := range p.diskState(report.ID).beat.Concerns {
				concern.Text = fmt.Sprintf("disk %s: %s", report.ID, concern.Text)
				overview.Concerns = append(overview.Concerns, concern)
			}
		}
	}
	overview.Repair.BytesPerSecond = p.meters.repair.rate()
	overview.Rebalance.BytesPerSecond = p.meters.rebalance.rate()
	return overview
}

func (p *Planner) report(member model.Member) wire.DiskReport {
	w := p.diskState(member.ID)
	report := wire.DiskReport{ID: member.ID, Address: member.Address, Path: member.Path, State: wire.DiskUp}
	if w.beat != nil && member.Phase != model.Lost {
		report.Usage, report.Missing, report.DoubtedSince = w.beat.Usage, w.beat.Missing, w.beat.DoubtedSince
	}
	switch {
	case member.Phase == model.Lost:
		report.State = wire.DiskLost
	case member.Phase == model.Drained:
		report.State = wire.DiskDrained
	case w.heard() && w.failed():
		report.State, report.Problem = wire.DiskFailed, w.problem
	case w.condition == down || !w.heard():
		report.State, report.Problem = wire.DiskAway, cmp.Or(w.problem, unheardProblem)
	case member.Phase == model.Draining:
		report.State = wire.DiskDraining
	}
	return report
}

// inService reports whether a disk has a slot that is not away.
func inService(layout *model.Layout, disk tlt.DiskID) bool {
	return slices.ContainsFunc(layout.Tables, func(table *tlt.Table) bool {
		return slices.ContainsFunc(table.Rows, func(row tlt.Row) bool {
			slot, listed := row.Slot(disk)
			return listed && slot.State != tlt.Away
		})
	})
}

func (p *Planner) waiting(layout *model.Layout) string {
	usable, hot := len(p.usable(layout)), layout.Table(tlt.Hot)
	switch {
	case hot == nil && usable < layout.Replicas:
		return fmt.Sprintf("waiting for disks: %d copies need %d, and %d are up; start more tractservers", layout.Replicas, layout.Replicas, usable)
	case hot == nil:
		return "waiting for more disks to join before building the first table"
	case hot.Width < layout.Replicas && !p.config.Standalone:
		return fmt.Sprintf("waiting for disks: keeping %d copies of the %d wanted; add a disk", hot.Width, layout.Replicas)
	}
	return ""
}

// meterWindow is about how far back a rate looks.
const meterWindow = 5 * time.Second

type meters struct{ repair, rebalance meter }

// A meter is a moving average of bytes per second. It resets when copying
// stops.
type meter struct{ bytes, seconds float64 }

func (m *meters) count(last, beat *wire.Heartbeat) {
	if last != nil && last.Run == beat.Run {
		m.repair.bytes += float64(max(0, beat.Usage.Repair.DoneBytes-last.Usage.Repair.DoneBytes))
		m.rebalance.bytes += float64(max(0, beat.Usage.Rebalance.DoneBytes-last.Usage.Rebalance.DoneBytes))
	}
}

func (m *meters) tick(elapsed time.Duration) {
	for _, m := range []*meter{&m.repair, &m.rebalance} {
		keep := max(0, 1-elapsed.Seconds()/meterWindow.Seconds())
		m.bytes, m.seconds = m.bytes*keep, m.seconds*keep+elapsed.Seconds()
		if m.bytes < 1 {
			*m = meter{}
		}
	}
}

func (m *meter) rate() int64 { return int64(m.bytes / max(m.seconds, 0.5)) }
