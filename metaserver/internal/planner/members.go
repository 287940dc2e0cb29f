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

// formAfter is the pause in joins after which the first table is built.
const formAfter = time.Second

// updateMembers admits new disks, and takes in what old ones say of themselves.
func (p *Planner) updateMembers(d *draft) {
	for _, member := range d.Disks {
		if w := p.watch(member.ID); w.heard() && member.Phase != model.Lost {
			d.setMember(described(member, w.beat))
			if w.beat.Damaged && member.Refilled != w.beat.Run {
				refill(d, d.member(member.ID), w.beat.Run)
			}
		}
	}
	// Disks that arrive together join together, in order, so that rows move once.
	if slices.ContainsFunc(p.arrivals, func(disk tlt.DiskID) bool { return p.watch(disk).condition == unknown }) {
		return
	}
	for _, disk := range p.arrivals {
		if _, joined := d.position[disk]; !joined && p.watch(disk).condition == up {
			beat := p.watch(disk).beat
			// A file's capacity drifts with its neighbours, so it is taken only once.
			weight := uint64(max(beat.Usage.CapacityBytes, 1))
			d.setMember(described(model.Member{Disk: tlt.Disk{ID: disk, Weight: weight}}, beat))
		}
	}
}

func described(member model.Member, beat *wire.Heartbeat) model.Member {
	member.Domain, member.Weight = beat.Disk.Domain, cmp.Or(beat.Disk.Weight, member.Weight)
	member.Address, member.Path = beat.Address, beat.Path
	return member
}

// form builds the first table, if it is time.
func (p *Planner) form(d *draft) error {
	disks := p.usable(d.Layout)
	if len(disks) == 0 || (!p.config.Standalone && (len(disks) < d.Replicas || p.age-p.lastArrival < formAfter)) {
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
		if member.Phase == model.Active && p.watch(member.ID).condition == up {
			disks = append(disks, member.Disk)
		}
	}
	return disks
}

func seed(layout *model.Layout) uint64 {
	return binary.BigEndian.Uint64(layout.Cluster[:]) + uint64(layout.Epoch)
}
