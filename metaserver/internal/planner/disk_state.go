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
	// startGrace is added to Config.AwayAfter until a new leader first hears from
	// a disk, so that the tables do not change when all machines start at once. A
	// disk that delays a write meanwhile is still reported and probed.
	startGrace = 8 * time.Second

	// The wait before a down disk is probed doubles each time that it goes down.
	// The wait is halved for every backoffHalfLife that the disk then stays up,
	// and reset after steadyAfter.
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

// A diskState is what this leader knows about one disk.
type diskState struct {
	// beat is the last heartbeat, or nil.
	beat *wire.Heartbeat
	// beats counts the heartbeats that were taken.
	beats     uint64
	silentFor time.Duration
	// silent is set from when the next heartbeat is overdue until it comes.
	silent bool
	// position is where the disk was last found among the members.
	position int

	condition condition
	// inConditionFor is the time in that condition; a change between late and down does
	// not reset it. For a disk that is down, it advances only while most disks
	// are heard and the disk's site is not cut off.
	inConditionFor time.Duration
	cutOff         bool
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

func (w *diskState) heard() bool { return w.beat != nil && !w.silent }

func (w *diskState) failed() bool { return w.beat != nil && w.beat.Failure != "" }

// answers reports whether the disk takes writes, however slowly.
func (w *diskState) answers() bool { return w.condition == up || w.condition == late }

// downOrLate reports whether rows should do without the disk.
func (w *diskState) downOrLate() bool { return w.condition == late || w.condition == down }

// readable reports whether the disk can be copied from.
func (w *diskState) readable() bool { return w.answers() || (w.heard() && w.failed()) }

func (p *Planner) diskState(disk tlt.DiskID) *diskState {
	w := p.disks[disk]
	if w == nil {
		w = &diskState{}
		p.disks[disk] = w
	}
	return w
}

// member is layout.Member with the position cached, to save a search at every
// heartbeat.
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
	w := p.diskState(disk)
	return w.downOrLate() && (w.failed() || w.inConditionFor > p.config.ReplaceAfter)
}

// Heartbeat records a tractserver's heartbeat, and keeps the pointer. Its error
// wraps base.ErrRefused if the disk can never join this cluster.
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
	w := p.diskState(beat.Disk.ID)
	if w.heard() && w.beat.Address != beat.Address {
		return fmt.Errorf("disk %s, or a copy of it, is alive at %q, and only one of them may run: %w", beat.Disk.ID, w.beat.Address, base.ErrUnavailable)
	}
	if !joined && !slices.Contains(p.arrivals, beat.Disk.ID) {
		p.arrivals, p.lastArrival = append(p.arrivals, beat.Disk.ID), p.age
		w.unplanned = true
	}
	if !w.heard() || len(beat.Filled) > 0 || beat.Damaged || beat.Run != w.beat.Run ||
		beat.Failure != w.beat.Failure || member.Phase == model.Draining {
		p.replan()
	}
	if w.condition == up && w.silentFor >= lateSilence {
		w.noteLate()
	}
	p.noteProgress(member, w.beat, beat)
	p.meters.count(w.beat, beat)
	w.beat, w.silentFor, w.silent = beat, 0, false
	w.beats++
	if full := isFull(beat.Usage, w.full); full != w.full {
		w.full = full
		p.replan()
	}
	if w.failed() {
		p.markDown(w, failedProblem(beat.Failure))
	}
	return nil
}

// Rival returns the run that a disk at an address must give way to, or nil. That is one
// which is heard at another address. An older copy also gives way to the address in the
// layout, until a new leader has had time to hear from there.
func (p *Planner) Rival(layout *model.Layout, disk tlt.DiskID, address string, olderCopy bool) *wire.Rival {
	if w := p.disks[disk]; w != nil && (w.beat != nil || w.silent) {
		if w.heard() && w.beat.Address != address {
			return &wire.Rival{Address: w.beat.Address, Heartbeats: w.beats}
		}
		return nil
	}
	// A standalone server opens its own disks before its first Tick, so they cannot wait for one.
	mayWait := !p.config.Standalone || p.age > 0
	if member, joined := p.member(layout, disk); olderCopy && mayWait && joined && member.Address != address {
		p.diskState(disk) // From now on Tick counts its silence.
		return &wire.Rival{Address: member.Address}
	}
	return nil
}

// Suspect records a writer's report that a disk is slow or failing.
func (p *Planner) Suspect(layout *model.Layout, disk tlt.DiskID) {
	if _, joined := p.member(layout, disk); joined {
		w := p.diskState(disk)
		w.suspected = true
		w.noteLate()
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
		w.silent = w.silentFor >= p.silenceLimit(w)
		w.probeIn = max(0, w.probeIn-elapsed)
		if w.probing {
			w.probingFor += elapsed
		}
		// When most disks are silent, the fault is more likely the leader's network
		// or the power, so the time does not count towards replacing them.
		if w.condition != down || (2*heard > len(holders) && !w.cutOff) {
			w.inConditionFor += elapsed
		}
		if w.silent {
			p.markDown(w, silentProblem)
		}
		if expired != p.expired(disk) {
			p.replan()
		}
	}
	p.compare(holders)
	p.pruneArrivals(layout)
}

// silenceLimit returns the silence after which a disk is taken to be down.
func (p *Planner) silenceLimit(w *diskState) time.Duration {
	if w.beat == nil {
		return p.config.AwayAfter + startGrace
	}
	return p.config.AwayAfter
}

// pruneArrivals removes from arrivals the disks that have joined. Disks that
// fell silent before joining are forgotten altogether.
func (p *Planner) pruneArrivals(layout *model.Layout) {
	p.arrivals = slices.DeleteFunc(p.arrivals, func(disk tlt.DiskID) bool {
		_, joined := p.member(layout, disk)
		gone := !joined && !p.diskState(disk).heard()
		if gone {
			delete(p.disks, disk)
			p.replan()
		}
		return joined || gone
	})
}

// markUp marks a disk that has passed a probe as up, or as late if it is set
// aside.
func (p *Planner) markUp(w *diskState) {
	if w.setAside {
		w.condition, w.problem = late, ""
	} else {
		w.condition, w.inConditionFor, w.problem = up, 0, ""
	}
	p.replan()
}

func (p *Planner) markDown(w *diskState, problem string) {
	w.problem, w.unplanned = problem, true
	if w.condition == down {
		return
	}
	if upFor := max(0, w.inConditionFor-w.silentFor); w.condition == up && upFor >= steadyAfter {
		w.backoff = 0
	} else if w.condition == up {
		w.backoff >>= upFor / backoffHalfLife
	}
	if w.condition != late {
		w.inConditionFor = 0
	}
	w.condition, w.probeIn = down, w.backoff
	w.backoff = min(max(2*w.backoff, minBackoff), maxBackoff)
	p.replan()
}
