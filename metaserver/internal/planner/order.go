package planner

import (
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// pairByDomain lets each disk that joins a row replace the nearest of those that leave it.
//
// A row's moves end one by one. Suppose that a1 and b1 leave for a2 and b2, on the
// same two hosts. If b2 replaced a1 and was the first to fill, host b would hold a
// slot too many until the other had, and the row might not survive its loss. Paired
// by domain, each domain's count only goes from where it is to where it will be.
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
			// It starts at its own, so that a pair which is as good as any stays.
			for step := 0; step < len(moves) && !paired[i]; step++ {
				if j := (i + step) % len(moves); !paired[j] && near(leaving, d.member(moves[j].To).Domain) {
					moves[i].To, moves[j].To, paired[i] = moves[j].To, moves[i].To, true
				}
			}
		}
	}
}

// withoutOvertaking holds back the moves in rows that have pending slots. They were
// planned as if those had filled, so one that ended first could crowd a domain, and
// a cell has no slot to spare there. Levelling counts on them, so it waits too.
// Repairs never wait.
func (p *Planner) withoutOvertaking(table *tableDraft, moves []tlt.Move) []tlt.Move {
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
