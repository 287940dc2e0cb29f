// Package planner decides every change to a cluster's membership and tables.
//
// It is a state machine: it is fed heartbeats, reports, the results of probes
// and the passing of time, and asked what the next layout should be. It does no
// I/O and reads no clock, and its only randomness is seeded by the layout, so
// whole failures can be simulated. All that it keeps between calls is what a
// leader has seen of the disks, and a new leader starts again with none of it.
//
// Safety rests on the layout alone:
//
//   - A current slot holds every acknowledged write, since a write needs every
//     slot that is not away, at one version of the row.
//   - A slot becomes current only by naming the version at which it began to
//     fill. So it has had every write since, and has copied all those before.
//   - A row keeps a current slot, or in a cell as many as it has data columns,
//     until the operator declares one of those disks lost.
//
// A wrong belief about a disk can therefore cost time, but no data.
//
// # Files
//
//   - planner.go has Next, which builds the next layout in a draft (draft.go).
//   - Disks' health: disk_state.go, probe.go, late.go, site.go.
//   - Membership and commands: members.go, command.go, drain.go.
//   - Slots' states: slots.go, pending.go.
//   - Placing slots: place.go, receivers.go, room.go, order.go, width.go.
//   - Tables besides the hot one: cell.go, replicated.go.
//   - Reports: overview.go, problems.go, stuck.go.
package planner

import (
	"cmp"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// DefaultAwayAfter is long enough for several heartbeats to be lost.
const DefaultAwayAfter = 2 * time.Second

// Config tunes a Planner.
type Config struct {
	// AwayAfter is the silence after which a disk is taken to be down. Zero means DefaultAwayAfter.
	AwayAfter time.Duration
	// ReplaceAfter is how long a disk may be away before others take its slots.
	ReplaceAfter time.Duration
	// Standalone builds the first table at once, from whatever disks there are.
	// Otherwise it waits for a disk for each copy, and for joins to pause.
	Standalone bool
}

// A Planner is not safe for concurrent use.
type Planner struct {
	config Config
	disks  map[tlt.DiskID]*diskState
	// arrivals lists the disks in the order in which they were first heard.
	arrivals []tlt.DiskID
	// age is how long this server has led, by Tick. lastArrival is its age when a
	// new disk was last heard.
	age, lastArrival time.Duration

	// idle is the last layout for which Next had nothing to do, or nil if
	// something has happened since. It is compared by pointer, because a layout
	// that was never committed shares its epoch with another.
	idle       *model.Layout
	meters     meters
	comparison comparison
	backlog    backlog
	// stalledFor is the time for which there has been a backlog, and nothing has moved.
	stalledFor time.Duration

	// needsDoubling decides the length of the tables.
	needsDoubling func(table *tlt.Table, disks []tlt.Disk, width int) bool
}

// New returns the planner of a new leader.
func New(config Config) *Planner {
	config.AwayAfter = cmp.Or(config.AwayAfter, DefaultAwayAfter)
	return &Planner{config: config, disks: map[tlt.DiskID]*diskState{}, needsDoubling: (*tlt.Table).NeedsDoubling}
}

// Next returns the layout that should follow, or nil if there is nothing to
// change. It may be called again with the same layout if that was not committed.
func (p *Planner) Next(layout *model.Layout) (*model.Layout, error) {
	if p.idle == layout {
		return nil, nil
	}
	d := newDraft(layout)
	p.updateMembers(d)
	if layout.Table(tlt.Hot) == nil {
		err := p.buildFirstTable(d)
		return d.result(), err
	}
	tables := d.tables()
	newcomer := p.takeNewcomer(tables[0], d)
	for _, table := range tables {
		p.updateSlots(table, d)
		if err := p.place(table, d, newcomer); err != nil {
			return nil, err
		}
	}
	p.finishDrains(d)
	p.noteBacklog(d)
	next := d.result()
	if next == nil {
		p.idle = layout
	}
	return next, nil
}

// replan makes Next look at the tables again.
func (p *Planner) replan() { p.idle = nil }

// NeedsPlanning reports whether Next may have something to do to the layout.
func (p *Planner) NeedsPlanning(layout *model.Layout) bool { return p.idle != layout }
