package planner

import (
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// pairByDomain matches each disk that joins a row with the leaving disk in the
// nearest failure domain.
//
// The risk that it prevents: a row's moves finish one by one. Suppose that
// disks a1 and b1 leave for a2 and b2, on the same two hosts. If b2 replaced a1
// and filled first, host b would hold one slot too many until a2 had filled,
// and the row might not survive the loss of b. Paired by domain, each domain's
// count of slots stays between its old and its new value.
func pairByDomain(table *tableDraft, moves []tlt.Move) {
	for len(moves) > 0 {
		count := 1
		for count < len(moves) && moves[count].Row == moves[0].Row {
			count++
		}
		if count > 1 {
			pairRow(table.draft, table.Rows[moves[0].Row], moves[:count])
		}
		moves = moves[count:]
	}
}

func pairRow(d *draft, row tlt.Row, moves []tlt.Move) {
	paired := make([]bool, len(moves))
	for _, near := range []func(a, b tlt.Domain) bool{
		func(a, b tlt.Domain) bool { return a == b },
		func(a, b tlt.Domain) bool { return a.Site == b.Site && a.Rack == b.Rack },
		func(a, b tlt.Domain) bool { return a.Site == b.Site },
	} {
		for i, move := range moves {
			leaving := d.member(row.Slots[move.Column].Disk).Domain
			// Start with the move's own target, so that a pairing that is already as
			// good as any is kept.
			for step := 0; step < len(moves) && !paired[i]; step++ {
				if j := (i + step) % len(moves); !paired[j] && near(leaving, d.member(moves[j].To).Domain) {
					moves[i].To, moves[j].To, paired[i] = moves[j].To, moves[i].To, true
				}
			}
		}
	}
}

// holdBackOverlapping holds back a cell's moves in rows that already have pending
// slots. The new moves were planned as if those had filled, so one that
// finished first could put too many slots in one domain. The moves that only
// even out load depend on the held moves, so they wait too. Repairs never wait.
func (p *Planner) holdBackOverlapping(table *tableDraft, moves []tlt.Move) []tlt.Move {
	leaving := func(move tlt.Move) tlt.Slot { return table.Rows[move.Row].Slots[move.Column] }
	overtakes := func(move tlt.Move) bool {
		return len(table.Rows[move.Row].Slots) > table.Width && !p.gone(leaving(move), table.draft)
	}
	if !slices.ContainsFunc(moves, overtakes) {
		return moves
	}
	return slices.DeleteFunc(moves, func(move tlt.Move) bool {
		slot := leaving(move)
		mayStay := table.draft.member(slot.Disk).Phase == model.Active && !p.gone(slot, table.draft)
		return overtakes(move) || mayStay
	})
}
