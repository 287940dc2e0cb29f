package planner

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// firstTableDelay is how long no disk must have joined before the first table is
// built.
const firstTableDelay = time.Second

// updateMembers admits new disks, and updates the others from their heartbeats.
func (p *Planner) updateMembers(d *draft) {
	for _, member := range d.Disks {
		if w := p.diskState(member.ID); w.heard() && member.Phase != model.Lost {
			d.setMember(withHeartbeat(member, w.beat))
			if w.beat.Damaged && member.Refilled != w.beat.Run {
				refill(d, d.member(member.ID), w.beat.Run)
			}
		}
	}
	// Disks that arrive together join together, in order, so that rows move once.
	if slices.ContainsFunc(p.arrivals, func(disk tlt.DiskID) bool { return p.diskState(disk).condition == unknown }) {
		return
	}
	for _, disk := range p.arrivals {
		if _, joined := d.position[disk]; !joined && p.diskState(disk).condition == up {
			beat := p.diskState(disk).beat
			// A file's capacity varies as other files grow and shrink, so the default
			// weight is taken only once, at joining.
			weight := uint64(max(beat.Usage.CapacityBytes, 1))
			d.setMember(withHeartbeat(model.Member{Disk: tlt.Disk{ID: disk, Weight: weight}}, beat))
		}
	}
}

func withHeartbeat(member model.Member, beat *wire.Heartbeat) model.Member {
	member.Domain, member.Weight = beat.Disk.Domain, cmp.Or(beat.Disk.Weight, member.Weight)
	member.Address, member.Path = beat.Address, beat.Path
	return member
}

// buildFirstTable builds the first table, if it is time.
func (p *Planner) buildFirstTable(d *draft) error {
	disks := p.usable(d.Layout)
	if len(disks) == 0 || (!p.config.Standalone && (len(disks) < d.Replicas || p.age-p.lastArrival < firstTableDelay)) {
		return nil
	}
	table, err := tlt.Build(tlt.Spec{
		ID: tlt.Hot, Epoch: d.Epoch, Width: min(d.Replicas, len(disks)), Disks: disks, Seed: seed(d.Layout),
	})
	if err != nil {
		return fmt.Errorf("build the first table: %w", err)
	}
	d.Tables, d.changed = append(d.Tables, table), true
	return nil
}

// usable returns the disks that can be given slots now.
func (p *Planner) usable(layout *model.Layout) (disks []tlt.Disk) {
	for _, member := range layout.Disks {
		if member.Phase == model.Active && p.diskState(member.ID).condition == up {
			disks = append(disks, member.Disk)
		}
	}
	return disks
}

func seed(layout *model.Layout) uint64 {
	return binary.BigEndian.Uint64(layout.Cluster[:]) + uint64(layout.Epoch)
}
