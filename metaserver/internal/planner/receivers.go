package planner

import (
	"math/rand/v2"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// substituteChoices is how many disks substitute considers. It is more than a row has
// slots, so at least one is outside the row.
const substituteChoices = 64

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
		case p.diskState(member.ID).condition != up || !r.home(member.Domain):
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
	return r.planner.diskState(disk).condition == up && member.Phase == model.Active && r.home(member.Domain) && row.indexOf(disk) < 0
}

// admit reports whether a disk has room for a pending slot, and reserves that
// room. A rescue, which copies from a failed disk, may use the disk's headroom.
func (r *receivers) admit(disk tlt.DiskID, rescue bool) bool {
	if r.room == nil {
		r.room = r.planner.measureRoom(r.draft.Layout)
	}
	fits := !r.planner.diskState(disk).full && (r.room.take(disk, r.table) || rescue)
	if !fits {
		r.draft.backlog.receivers[disk], r.draft.backlog.noRoom[disk] = true, true
	}
	return fits
}

// await records that a move is waiting for a disk, unless the disk was a target
// only because there were too few others.
func (r *receivers) await(disk tlt.DiskID) {
	if member := r.draft.member(disk); member.Phase == model.Active && r.home(member.Domain) && !r.planner.expired(disk) {
		r.draft.backlog.receivers[disk] = true
	}
}

// substitute returns a substitute for the disk that tlt chose, for a column that
// cannot wait, or 0 if there is none. A later rebalance corrects the choice.
// With orDraining it may pick a draining disk, which is better than no copy.
func (r *receivers) substitute(row slots, column int, orDraining bool) tlt.DiskID {
	disk := r.leastCrowded(r.active, row, column)
	if disk == 0 && orDraining {
		disk = r.leastCrowded(r.draining, row, column)
	}
	return disk
}

func (r *receivers) leastCrowded(disks []tlt.DiskID, row slots, column int) (best tlt.DiskID) {
	r.turn++
	least := 0
	for i := range min(len(disks), substituteChoices) {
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
