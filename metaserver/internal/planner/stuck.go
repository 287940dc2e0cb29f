package planner

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// How long nothing may move before a drain or a rebalance is called stuck.
const (
	// blockedAfter applies when the cause is known, and stalledAfter when nothing
	// is being copied for no known reason.
	blockedAfter = 10 * time.Second
	stalledAfter = 2 * time.Minute
	// A drain with no rows to copy waits for the warm tier to rewrite volumes and free them, which is slower.
	abandonedAfter = 10 * time.Minute
)

// A backlog is the moves that were unfinished when the tables were last
// planned.
type backlog struct {
	// receivers are the disks that have pending slots, or should be given some.
	// cramped are those of them that lack the room.
	receivers, noRoom map[tlt.DiskID]bool
	draining          []tlt.DiskID
}

func newBacklog() backlog {
	return backlog{receivers: map[tlt.DiskID]bool{}, noRoom: map[tlt.DiskID]bool{}}
}

func (b backlog) empty() bool { return len(b.receivers) == 0 && len(b.draining) == 0 }

// noteBacklog adds the moves that are under way to those that the draft has held back.
func (p *Planner) noteBacklog(d *draft) {
	p.backlog = d.backlog
	for _, table := range d.Tables {
		for _, row := range table.Rows {
			for _, slot := range row.Slots[table.Width:] {
				p.backlog.receivers[slot.Disk] = true
			}
		}
	}
	for _, member := range d.Disks {
		if member.Phase == model.Draining {
			p.backlog.draining = append(p.backlog.draining, member.ID)
		}
	}
}

// noteProgress compares a disk's heartbeat with its last. Repair counts too, since moves wait for it.
func (p *Planner) noteProgress(member model.Member, last, beat *wire.Heartbeat) {
	if last == nil {
		return
	}
	before, now := last.Usage, beat.Usage
	copied := now.Repair.DoneBytes > before.Repair.DoneBytes || now.Rebalance.DoneBytes > before.Rebalance.DoneBytes
	// A draining disk that shrinks counts as progress only when no moves are
	// left. Before that, clients' deletes may be the cause.
	emptied := member.Phase == model.Draining && len(p.backlog.receivers) == 0 && now.UsedBytes < before.UsedBytes
	if copied || emptied || len(beat.Filled) > 0 {
		p.stalledFor = 0
	}
	if p.backlog.noRoom[member.ID] && now.FreeBytes > before.FreeBytes {
		p.replan()
	}
}

// stuck returns the concern about a drain or a rebalance that is getting nowhere, if there is one.
func (p *Planner) stuck(layout *model.Layout) []wire.Concern {
	if p.backlog.empty() || p.stalledFor < blockedAfter {
		return nil
	}
	why := p.whyStuck(layout)
	if why == "" {
		return nil
	}
	text := "rebalancing is stuck: " + why
	if draining := p.backlog.draining; len(draining) > 0 {
		text = fmt.Sprintf("the drain of %s is stuck: %s. To call the drain off, run `flatstore disk undrain %s`", describeDisks(draining), why, draining[0])
	}
	return []wire.Concern{{Text: text, Degraded: true}}
}

// whyStuck returns the cause and the next step, or nothing if it is too early to say.
func (p *Planner) whyStuck(layout *model.Layout) string {
	b := p.backlog
	away := slices.DeleteFunc(slices.Sorted(maps.Keys(b.receivers)), func(disk tlt.DiskID) bool { return !p.diskState(disk).downOrLate() })
	staying := slices.DeleteFunc(layout.Active(), func(disk tlt.Disk) bool { return p.expired(disk.ID) })
	tooFew := slices.ContainsFunc(layout.Tables, func(table *tlt.Table) bool { return table.Data == 0 && table.Width > len(staying) })
	switch {
	case len(b.noRoom) > 0:
		return fmt.Sprintf("there is no room for more rows on %s. Add a disk, or delete objects", describeDisks(slices.Sorted(maps.Keys(b.noRoom))))
	case len(away) > 0:
		return fmt.Sprintf("rows are waiting for a disk that is away or late. Bring back %s, or wait for --replace-after (%v)", describeDisks(away), p.config.ReplaceAfter)
	case len(b.draining) > 0 && tooFew:
		return fmt.Sprintf("the other %d disks are too few to keep every copy. Add a disk", len(staying))
	case len(b.receivers) > 0 && p.stalledFor >= stalledAfter:
		return fmt.Sprintf("nothing has been copied for %v. Bring back any disk that is away, and read the log of the tractserver of %s",
			p.stalledFor.Truncate(time.Minute), describeDisks(slices.Sorted(maps.Keys(b.receivers))))
	case len(b.receivers) > 0:
		return ""
	case slices.ContainsFunc(b.draining, func(disk tlt.DiskID) bool { return !p.diskState(disk).heard() }):
		return "a disk must be running to be emptied. Start its tractserver or, if the disk is gone for good, run `flatstore disk lost ID`"
	case p.stalledFor >= abandonedAfter:
		return fmt.Sprintf("nothing has left it for %v. It keeps its data until every row is whole, and its warm data has been rewritten: see the other notes, and run `flatstore warm run`",
			p.stalledFor.Truncate(time.Minute))
	}
	return ""
}

// describeDisks returns "disk ID", or "disk ID and N more".
func describeDisks(disks []tlt.DiskID) string {
	if len(disks) == 1 {
		return fmt.Sprint("disk ", disks[0])
	}
	return fmt.Sprintf("disk %s and %d more", disks[0], len(disks)-1)
}
