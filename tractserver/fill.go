package tractserver

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
)

// The pauses before a round that follows one that could not finish.
const minFillPause, maxFillPause = 100 * time.Millisecond, 5 * time.Second

// A filler brings the disk's filling slots up to date. It works in rounds: it
// lists each row on a peer, copies what it lacks, and then claims the slot is
// full. A round that is cut short loses nothing, since the next skips what is there.
//
// It only ever adds. New writes reach a filling slot from their writers.
type filler struct {
	*diskServer
	repair, rebalance tally

	mu   sync.Mutex
	full map[wire.Filled]bool
}

// A tally is one kind of copying, for the heartbeat.
type tally struct{ done, left atomic.Int64 }

func (t *tally) work() wire.Work {
	return wire.Work{DoneBytes: t.done.Load(), LeftBytes: t.left.Load()}
}

// A fill is one filling slot, in one round.
type fill struct {
	wire.Filled
	table   *tlt.Table
	row     tlt.Row
	shard   uint8
	pending bool

	mu      sync.Mutex
	missing map[wire.TractID]wire.TractInfo
	// listings counts the peers that have listed the row, and listErr is why one has not.
	listings int
	listErr  error
	// incomplete is set if this round cannot vouch for the row.
	incomplete atomic.Bool
}

func (f *fill) noteListing(err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err != nil {
		f.listErr = err
	} else {
		f.listings++
	}
}

// safety ranks rows by how far they are from loss: the lowest is filled first.
// It is how many more slots the row can lose.
func (f *fill) safety() int { return f.row.CurrentSlots() - f.table.Needed() }

func (f *filler) tally(fill *fill) *tally {
	if fill.pending {
		return &f.rebalance
	}
	return &f.repair
}

// unfilled returns the slots that are filling and not yet full, the riskiest first.
func (f *filler) unfilled(layout *adopted) (fills []*fill) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, table := range layout.Tables {
		for index, row := range layout.shares[table.ID].Rows {
			slot, _ := row.Slot(f.id)
			claim := wire.Filled{Table: table.ID, Row: index, Since: slot.Since}
			if slot.State == tlt.Filling && !f.full[claim] {
				fills = append(fills, &fill{Filled: claim, table: table, row: row, shard: table.Shard(slot), pending: slot.Pending})
			}
		}
	}
	slices.SortFunc(fills, func(a, b *fill) int { return cmp.Compare(a.safety(), b.safety()) })
	return fills
}

func (f *filler) claim(fill *fill) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.full == nil {
		f.full = map[wire.Filled]bool{}
	}
	f.full[fill.Filled] = true
	f.beatNow.send()
}

// report adds the state of the copying to a heartbeat.
func (f *filler) report(beat *wire.Heartbeat) { beat.Filled = f.claims() }

// claims returns the slots that are full, and forgets those that have moved on.
func (f *filler) claims() (claims []wire.Filled) {
	f.mu.Lock()
	defer f.mu.Unlock()
	// Loaded under the lock, it is no older than any claim. An older one would forget a claim that stands.
	layout := f.rows.adopted.Load()
	for claim := range f.full {
		var slot tlt.Slot
		if share := layout.shares[claim.Table]; share != nil {
			slot, _ = share.Rows[claim.Row].Slot(f.id)
		}
		if slot.State == tlt.Filling && slot.Since == claim.Since {
			claims = append(claims, claim)
		} else {
			delete(f.full, claim)
		}
	}
	return claims
}

func (f *filler) run(ctx context.Context) {
	for pause := minFillPause; ctx.Err() == nil; {
		layout := f.rows.adopted.Load()
		var again <-chan time.Time
		if fills := f.unfilled(layout); len(fills) == 0 || layout.damaged || f.disk.Failure() != nil {
			f.repair.left.Store(0)
			f.rebalance.left.Store(0)
			pause = minFillPause
		} else if err := f.round(ctx, layout, fills); err == nil {
			continue
		} else {
			if pause == maxFillPause && ctx.Err() == nil {
				f.log.Warn("some rows cannot be filled yet", zap.Error(err))
			}
			again, pause = time.After(pause), min(2*pause, maxFillPause)
		}
		select {
		case <-again:
		case <-layout.superseded:
		case <-ctx.Done():
		}
	}
}

// round works on the fills until they are done or overtaken, and returns an
// error that some of them met.
func (f *filler) round(ctx context.Context, layout *adopted, fills []*fill) error {
	r := &round{filler: f, layout: layout, fills: fills, checked: layout}
	r.list(ctx)
	r.copyAll(ctx)
	if err := r.failure.Load(); err != nil {
		return *err
	}
	if r.planned.Load() > maxPlanned && r.copied.Load() == 0 {
		return errors.New("more tracts are lost than a round can pass over; delete the objects that `flatstore check` names")
	}
	return nil
}
