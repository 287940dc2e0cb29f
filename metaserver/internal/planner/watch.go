package planner

import (
	"fmt"
	"slices"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

const (
	// startGrace is added to Config.AwayAfter until a new leader first hears from the
	// disk, so that a cluster whose machines all start at once changes nothing. A
	// disk that holds up a write meanwhile is reported, and probed.
	startGrace = 8 * time.Second

	// A disk waits twice as long for its probe each time that it goes down. That is halved
	// for every backoffHalfLife that it then stays up, and forgotten after steadyAfter.
	backoffHalfLife        = 5 * time.Second
	steadyAfter            = 30 * time.Second
	minBackoff, maxBackoff = 250 * time.Millisecond, 30 * time.Second
)

type condition uint8

const (
	// unknown disks keep the slots that they have, and are given none.
	unknown condition = iota
	// up disks have passed a probe, and sent heartbeats ever since.
	up
	// late disks answer, but hold up writes. They are given no slots, and rows do without them if they can.
	late
	down
)

// A watch is what this leader has seen of one disk.
type watch struct {
	// beat is the last heartbeat, or nil.
	beat      *wire.Heartbeat
	silentFor time.Duration
	// silent is set from when the next heartbeat is overdue until it comes.
	silent bool
	// position is where the disk was last found among the members.
	position int

	condition condition
	// heldFor is the time in that condition, with late and down taken as one. For down,
	// it counts only while most disks are heard, and its site is not cutOff.
	heldFor time.Duration
	cutOff  bool
	// problem is why the disk is down, and what to do about it.
	problem string

	// full is set from when the disk is nearly out of room until a tenth of it is free again.
	full bool
	// unplanned is set from when the disk arrives or goes down until the tables have been planned with it up.
	unplanned bool

	suspected, probing bool
	backoff, probeIn   time.Duration
	// probingFor is the age of the probe that is under way.
	probingFor time.Duration

	lateness
}

func (w *watch) heard() bool { return w.beat != nil && !w.silent }

func (w *watch) failed() bool { return w.beat != nil && w.beat.Failure != "" }

// answers reports whether the disk takes writes, however slowly.
func (w *watch) answers() bool { return w.condition == up || w.condition == late }

// unwanted reports whether rows should do without the disk.
func (w *watch) unwanted() bool { return w.condition == late || w.condition == down }

// readable reports whether the disk can be copied from.
func (w *watch) readable() bool { return w.answers() || (w.heard() && w.failed()) }

func (p *Planner) watch(disk tlt.DiskID) *watch {
	w := p.disks[disk]
	if w == nil {
		w = &watch{}
		p.disks[disk] = w
	}
	return w
}

// member is layout.Member without the search, which every heartbeat would repeat.
func (p *Planner) member(layout *model.Layout, disk tlt.DiskID) (model.Member, bool) {
	w := p.disks[disk]
	if w == nil {
		return layout.Member(disk)
	}
	if w.position >= len(layout.Disks) || layout.Disks[w.position].ID != disk {
		i := slices.IndexFunc(layout.Disks, func(member model.Member) bool { return member.ID == disk })
		if i < 0 {
			return model.Member{}, false
		}
		w.position = i
	}
	return layout.Disks[w.position], true
}

// expired reports whether a disk's slots should go to others.
func (p *Planner) expired(disk tlt.DiskID) bool {
	w := p.watch(disk)
	return w.unwanted() && (w.failed() || w.heldFor > p.config.ReplaceAfter)
}

// Heartbeat takes a tractserver's report, and keeps it. Its error wraps
// base.ErrRefused if the disk is not welcome, now or later.
func (p *Planner) Heartbeat(layout *model.Layout, beat *wire.Heartbeat) error {
	member, joined := p.member(layout, beat.Disk.ID)
	switch {
	case beat.Disk.ID == 0:
		return fmt.Errorf("%w: the heartbeat names no disk", base.ErrRefused)
	case beat.Cluster != layout.Cluster && len(layout.Disks) == 0:
		return fmt.Errorf("%w: the disk belongs to another cluster: %s, not %s. %s", base.ErrRefused, beat.Cluster, layout.Cluster, wire.RestoreAdvice)
	case beat.Cluster != layout.Cluster:
		return fmt.Errorf("%w: the disk belongs to another cluster: %s, not %s. Check --disk and --meta. To erase the disk and use it here, run `flatstore disk wipe PATH`",
			base.ErrRefused, beat.Cluster, layout.Cluster)
	case member.Phase == model.Lost:
		return fmt.Errorf("%w: disk %s was declared lost, and cannot rejoin. To use it as a new disk, run `flatstore disk wipe PATH`", base.ErrRefused, member.ID)
	}
	w := p.watch(beat.Disk.ID)
	if w.heard() && w.beat.Address != beat.Address {
		return fmt.Errorf("disk %s, or a copy of it, is alive at %q, and only one of them may run: %w", beat.Disk.ID, w.beat.Address, base.ErrUnavailable)
	}
	if !joined && !slices.Contains(p.arrivals, beat.Disk.ID) {
		p.arrivals, p.lastArrival = append(p.arrivals, beat.Disk.ID), p.age
		w.unplanned = true
	}
	if !w.heard() || len(beat.Filled) > 0 || beat.Damaged || beat.Run != w.beat.Run ||
		beat.Failure != w.beat.Failure || member.Phase == model.Draining {
		p.stir()
	}
	if w.condition == up && w.silentFor >= lateSilence {
		w.accuse()
	}
	p.noteProgress(member, w.beat, beat)
	p.meters.count(w.beat, beat)
	w.beat, w.silentFor, w.silent = beat, 0, false
	if full := isFull(beat.Usage, w.full); full != w.full {
		w.full = full
		p.stir()
	}
	if w.failed() {
		p.markDown(w, failedProblem(beat.Failure))
	}
	return nil
}

// Suspect takes a writer's report of a disk.
func (p *Planner) Suspect(layout *model.Layout, disk tlt.DiskID) {
	if _, joined := p.member(layout, disk); joined {
		w := p.watch(disk)
		w.suspected = true
		w.accuse()
	}
}

// Tick lets time pass. The caller leaves out time in which it could not have
// heard the disks, such as a pause of its own.
func (p *Planner) Tick(layout *model.Layout, elapsed time.Duration) {
	p.age += elapsed
	p.meters.tick(elapsed)
	p.stalledFor += elapsed
	if p.backlog.empty() {
		p.stalledFor = 0
	}
	holders := layout.Holders()
	heard := p.noteCutOff(holders)
	for disk, w := range p.disks {
		expired := p.expired(disk)
		w.silentFor += elapsed
		w.silent = w.silentFor >= p.patience(w)
		w.probeIn = max(0, w.probeIn-elapsed)
		if w.probing {
			w.probingFor += elapsed
		}
		// When most disks are silent, the fault is more likely with the leader or the power.
		if w.condition != down || (2*heard > len(holders) && !w.cutOff) {
			w.heldFor += elapsed
		}
		if w.silent {
			p.markDown(w, silentProblem)
		}
		if expired != p.expired(disk) {
			p.stir()
		}
	}
	p.compare(holders)
	p.forgetStrangers(layout)
}

// patience returns the silence after which a disk is taken to be down.
func (p *Planner) patience(w *watch) time.Duration {
	if w.beat == nil {
		return p.config.AwayAfter + startGrace
	}
	return p.config.AwayAfter
}

// forgetStrangers drops the disks that have joined from the arrivals, and those
// that fell silent before they could from all memory.
func (p *Planner) forgetStrangers(layout *model.Layout) {
	p.arrivals = slices.DeleteFunc(p.arrivals, func(disk tlt.DiskID) bool {
		_, joined := p.member(layout, disk)
		gone := !joined && !p.watch(disk).heard()
		if gone {
			delete(p.disks, disk)
			p.stir()
		}
		return joined || gone
	})
}

// markUp takes back a disk that answers, as far as its lateness allows.
func (p *Planner) markUp(w *watch) {
	if w.setAside {
		w.condition, w.problem = late, ""
	} else {
		w.condition, w.heldFor, w.problem = up, 0, ""
	}
	p.stir()
}

func (p *Planner) markDown(w *watch, problem string) {
	w.problem, w.unplanned = problem, true
	if w.condition == down {
		return
	}
	if upFor := max(0, w.heldFor-w.silentFor); w.condition == up && upFor >= steadyAfter {
		w.backoff = 0
	} else if w.condition == up {
		w.backoff >>= upFor / backoffHalfLife
	}
	if w.condition != late {
		w.heldFor = 0
	}
	w.condition, w.probeIn = down, w.backoff
	w.backoff = min(max(2*w.backoff, minBackoff), maxBackoff)
	p.stir()
}
