package planner

import (
	"math/rand/v2"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// standInChoices is how many disks are weighed for one slot. It is more than a row has.
const standInChoices = 64

// receivers are the disks that can be given slots of a table now.
type receivers struct {
	planner *Planner
	draft   *draft
	home    func(tlt.Domain) bool
	// active and draining are in random order, and turn is where the next search starts.
	active, draining []tlt.DiskID
	turn             int

	table tlt.TableID
	// room is measured when it is first needed.
	room *room
}

func (p *Planner) newReceivers(table *tableDraft) *receivers {
	d := table.draft
	r := &receivers{planner: p, draft: d, table: table.ID, home: belongs(table.Table, d)}
	for _, i := range rand.New(rand.NewPCG(seed(d.Layout), 0)).Perm(len(d.Disks)) {
		switch member := &d.Disks[i]; {
		case p.watch(member.ID).condition != up || !r.home(member.Domain):
		case member.Phase == model.Active:
			r.active = append(r.active, member.ID)
		case member.Phase == model.Draining:
			r.draining = append(r.draining, member.ID)
		}
	}
	return r
}

// ready reports whether a disk can join a row now.
func (r *receivers) ready(disk tlt.DiskID, row slots) bool {
	member := r.draft.member(disk)
	return r.planner.watch(disk).condition == up && member.Phase == model.Active && r.home(member.Domain) && row.indexOf(disk) < 0
}

// admit reports whether a disk has room for a pending slot, and sets that aside.
// A rescue, of a copy from a disk that has failed, may use the disk's headroom.
func (r *receivers) admit(disk tlt.DiskID, rescue bool) bool {
	if r.room == nil {
		r.room = r.planner.measureRoom(r.draft.Layout)
	}
	fits := !r.planner.watch(disk).full && (r.room.take(disk, r.table) || rescue)
	if !fits {
		r.draft.backlog.receivers[disk], r.draft.backlog.cramped[disk] = true, true
	}
	return fits
}

// await notes that a move to a disk must wait, unless the disk was only chosen for want of others.
func (r *receivers) await(disk tlt.DiskID) {
	if member := r.draft.member(disk); member.Phase == model.Active && r.home(member.Domain) && !r.planner.expired(disk) {
		r.draft.backlog.receivers[disk] = true
	}
}

// standIn returns a disk for a column that cannot wait for the one that tlt chose,
// or 0. Balancing mends the choice later. A draining disk is better than no copy.
func (r *receivers) standIn(row slots, column int, orDraining bool) tlt.DiskID {
	disk := r.leastCrowded(r.active, row, column)
	if disk == 0 && orDraining {
		disk = r.leastCrowded(r.draining, row, column)
	}
	return disk
}

func (r *receivers) leastCrowded(disks []tlt.DiskID, row slots, column int) (best tlt.DiskID) {
	r.turn++
	least := 0
	for i := range min(len(disks), standInChoices) {
		disk := disks[(r.turn+i)%len(disks)]
		if row.indexOf(disk) >= 0 {
			continue
		}
		if crowding := r.crowding(disk, row, column); best == 0 || crowding < least {
			best, least = disk, crowding
		}
	}
	return best
}

// crowding counts the row's other slots in a disk's site, rack and host, a byte
// for each, so that the widest level decides a comparison.
func (r *receivers) crowding(disk tlt.DiskID, row slots, column int) (sum int) {
	own := r.draft.member(disk).Domain
	for _, slot := range row {
		switch other := r.draft.member(slot.Disk).Domain; {
		case int(slot.Column) == column || other.Site != own.Site:
		case other.Rack != own.Rack:
			sum += 1 << 16
		case other.Host != own.Host:
			sum += 1<<16 + 1<<8
		default:
			sum += 1<<16 + 1<<8 + 1
		}
	}
	return sum
}
