package tractserver

import (
	"sync"

	"github.com/flatstore/flatstore/internal/cluster/model"
)

// A plan is the tracts that one round copies, up to a limit. Peers list the
// tracts of all rows mixed together, so a plan that took the first tracts
// listed would hold part of every row and finish none. When it is full, it
// evicts its lowest-priority rows, which wait for a later round.
type plan struct {
	limit int

	mu sync.Mutex
	// fills are the rows that are still in the plan, by rank.
	fills  []*fill
	tracts int
	// overflowed says that some tract is left to a later round.
	overflowed bool
}

// newPlan takes fills in the order in which they should be done.
func newPlan(fills []*fill, limit int) *plan {
	for rank, fill := range fills {
		fill.rank, fill.missing = rank, map[model.TractID]model.TractInfo{}
	}
	return &plan{limit: limit, fills: fills}
}

// add enters a tract that a fill lacks. Several peers may list the same one.
func (p *plan) add(fill *fill, tract model.TractInfo) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if other, planned := fill.missing[tract.ID]; planned {
		if !covers(other, tract) {
			fill.missing[tract.ID] = tract
		}
		return
	}
	for p.tracts == p.limit && len(p.fills) > max(1, fill.rank) {
		last := p.fills[len(p.fills)-1]
		if len(last.missing) > 0 {
			p.postpone(last)
		}
		p.fills, p.tracts, last.missing = p.fills[:len(p.fills)-1], p.tracts-len(last.missing), nil
	}
	if fill.rank >= len(p.fills) || p.tracts == p.limit {
		p.postpone(fill)
		return
	}
	fill.missing[tract.ID] = tract
	p.tracts++
}

func (p *plan) postpone(fill *fill) {
	p.overflowed = true
	fill.incomplete.Store(true)
}

// covers reports whether held makes other unnecessary: held has a later stamp,
// or the same stamp and is not a marker in place of real data.
func covers(held, other model.TractInfo) bool {
	if order := held.Stamp.Compare(other.Stamp); order != 0 {
		return order > 0
	}
	return held.Kind != model.Ruined || other.Kind == model.Ruined
}
