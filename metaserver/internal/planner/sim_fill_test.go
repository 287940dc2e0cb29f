package planner_test

import (
	"slices"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// fills returns the disk's filling slots, as the claims that would promote them.
func fills(layout *model.Layout, disk tlt.DiskID) (claims []wire.Filled) {
	for _, table := range layout.Tables {
		for i, row := range table.Rows {
			if slot, _ := row.Slot(disk); slot.State == tlt.Filling {
				claims = append(claims, wire.Filled{Table: table.ID, Row: i, Since: slot.Since})
			}
		}
	}
	return claims
}

func (s *server) claims() []wire.Filled {
	return slices.DeleteFunc(fills(s.adopted, s.ID), func(claim wire.Filled) bool { return !s.full[s.name(claim)] })
}

// name is what the server remembers a finished fill by.
func (s *server) name(claim wire.Filled) wire.Filled {
	if s.w.bug == claimTheLatestFill {
		claim.Since = 0
	}
	return claim
}

func (s *server) fill() {
	if s.damaged || s.failed {
		return
	}
	for _, claim := range fills(s.adopted, s.ID) {
		if !s.full[s.name(claim)] && !s.filling[claim] {
			s.filling[claim] = true
			switch r := (round{server: s, claim: claim}); claim.Table {
			case tractTable(s.adopted).ID:
				r.start()
			case cellID:
				(&cellRound{round: r}).start()
			default:
				// The table has no tracts to copy.
				r.finish(nil)
			}
		}
	}
}

// A round is one attempt to fill one slot.
type round struct {
	*server
	claim wire.Filled
	// waiting counts the listings and copies under way.
	waiting    int
	incomplete bool
}

func (r *round) start() {
	rows := rowsOf(r.adopted)
	query := wire.RowQuery{Table: r.claim.Table, Length: len(rows), Rows: []int{r.claim.Row}, Epoch: r.adopted.Epoch}
	peers := disksIn(rows[r.claim.Row], tlt.Current)
	query.AnyHolder = len(peers) == 0
	if query.AnyHolder {
		peers = r.holders(rows[r.claim.Row])
	} else {
		peers = []tlt.DiskID{peers[r.w.random.IntN(len(peers))]}
	}
	r.waiting = len(peers) + 1
	for _, peer := range peers {
		serve := func(reply func(tractSet, error)) { r.w.disk(peer).list(query, reply) }
		call(r.w, r.host(), host(peer), serve, func(listed tractSet, err error) {
			for t := range listed.all() {
				if r.alive() && !r.tracts.has(t) {
					r.waiting++
					r.copy(t, r.holders(rowOf(r.adopted, t)), nil)
				}
			}
			r.finish(err)
		})
	}
	r.finish(nil)
}

func disksIn(row tlt.Row, state tlt.SlotState) (disks []tlt.DiskID) {
	for _, slot := range row.Slots {
		if slot.State == state {
			disks = append(disks, slot.Disk)
		}
	}
	return disks
}

// holders returns the other disks that may have a row's tracts, current ones first.
func (r *round) holders(row tlt.Row) []tlt.DiskID {
	disks := slices.Concat(disksIn(row, tlt.Current), disksIn(row, tlt.Filling), disksIn(row, tlt.Away))
	if row.CurrentSlots() == 0 && r.w.bug != fillFromTheRowAlone {
		for _, holder := range r.adopted.Holders() {
			if !slices.Contains(disks, holder.ID) {
				disks = append(disks, holder.ID)
			}
		}
	}
	return slices.DeleteFunc(disks, func(disk tlt.DiskID) bool { return disk == r.ID || phaseOf(r.adopted, disk) == model.Lost })
}

// copy asks each holder in turn. Silence is the error of any that has not answered.
func (r *round) copy(t tract, holders []tlt.DiskID, silence error) {
	if !r.alive() {
		return
	}
	if len(holders) == 0 {
		if silence == nil {
			// It was listed, so the next round lists again.
			silence = base.ErrNoTract
		}
		if r.w.bug == takeSilenceForNo {
			silence = nil
		}
		r.finish(silence)
		return
	}
	serve := func(reply func(bool, error)) { r.w.disk(holders[0]).read(t, reply) }
	call(r.w, r.host(), host(holders[0]), serve, func(found bool, err error) {
		switch {
		case found:
			r.w.seen["copy"]++
			r.store(t, func() bool {
				slot, ok := rowOf(r.fence, t).Slot(r.ID)
				return ok && slot.Since == r.claim.Since
			}, r.finish)
		case err != nil:
			r.copy(t, holders[1:], err)
		default:
			r.copy(t, holders[1:], silence)
		}
	})
}

func (r *round) finish(err error) {
	r.incomplete = r.incomplete || err != nil
	r.waiting--
	if r.waiting > 0 {
		return
	}
	delete(r.filling, r.claim)
	r.full[r.name(r.claim)] = !r.incomplete
}
