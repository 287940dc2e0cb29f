package tractserver

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

const (
	// The pauses before a round that follows one that could not finish.
	minFillPause, maxFillPause = 100 * time.Millisecond, 5 * time.Second
	// maxPlanned bounds the tracts that are in memory to be copied, or to be dropped.
	maxPlanned = 256 << 10
	// Work that is repeated until it succeeds rests for restFactor times as long as it took.
	restFactor = 4
)

// A filler brings the disk's filling slots up to date. It works in rounds: it
// lists each row on a peer, copies what it lacks, and then claims the slot is
// full. A round that is cut short loses nothing, since the next skips what is there.
//
// It only ever adds. New writes reach a filling slot from their writers.
type filler struct {
	*diskServer
	repair, rebalance tally
	damaged           damageList
	// unanswered has the time.Time at which each tlt.DiskID last failed to say whether it has a tract.
	unanswered sync.Map
	// crowded says that the last round left rows out of its plan, and could copy nothing that was in it.
	crowded bool

	mu       sync.Mutex
	full     map[wire.Filled]bool
	setbacks map[wire.Filled]setback
	// The setbacks of dropping rows, and of the device's reads.
	dropping, reading setback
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

	// rank and missing belong to the round's plan.
	rank    int
	missing map[model.TractID]model.TractInfo

	mu sync.Mutex
	// listings counts the peers that have listed the row, and listErr is why one has not.
	listings int
	listErr  error
	// lackedBytes is the most that any one of them has and this disk lacks.
	lackedBytes int64
	failure     error

	// failures counts those since the last success.
	failures atomic.Int64
	// advanced is set once a tract is stored, and incomplete if this round cannot vouch for the row.
	advanced, incomplete atomic.Bool
}

func (f *fill) fail(err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.failure = err
	f.failures.Add(1)
	f.incomplete.Store(true)
}

// leftBytes is exact for a row that is all in the plan.
func (f *fill) leftBytes() (bytes int64) {
	for _, tract := range f.missing {
		bytes += int64(tract.Length)
	}
	return max(bytes, f.lackedBytes)
}

func (f *fill) noteListing(lackedBytes int64, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.lackedBytes = max(f.lackedBytes, lackedBytes)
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
	// The order is the same each time, so a row that was interrupted is the next to be finished.
	// It is scrambled, and differs between disks, so that they do not all copy from the same peers.
	const golden = 0x9e3779b97f4a7c15
	turn := func(fill *fill) uint64 { return (uint64(f.id) + uint64(fill.Table)<<32 + uint64(fill.Row)) * golden }
	slices.SortFunc(fills, func(a, b *fill) int {
		return cmp.Or(cmp.Compare(a.safety(), b.safety()), cmp.Compare(turn(a), turn(b)))
	})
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
func (f *filler) report(beat *wire.Heartbeat) {
	beat.Filled = f.claims()
	missing, total := f.missing()
	beat.Missing, beat.Usage.MissingTracts = missing, int64(total)
	beat.Concerns = append(beat.Concerns, f.concerns()...)
}

// claims returns the slots that are full, and forgets those that have moved on.
func (f *filler) claims() []wire.Filled {
	f.mu.Lock()
	defer f.mu.Unlock()
	// Loaded under the lock, it is no older than any claim. An older one would forget a claim that stands.
	layout := f.rows.adopted.Load()
	movedOn := func(claim wire.Filled) bool {
		var slot tlt.Slot
		if share := layout.shares[claim.Table]; share != nil {
			slot, _ = share.Rows[claim.Row].Slot(f.id)
		}
		return slot.State != tlt.Filling || slot.Since != claim.Since
	}
	maps.DeleteFunc(f.full, func(claim wire.Filled, _ bool) bool { return movedOn(claim) })
	maps.DeleteFunc(f.setbacks, func(claim wire.Filled, _ setback) bool { return f.full[claim] || movedOn(claim) })
	return slices.Collect(maps.Keys(f.full))
}

func (f *filler) run(ctx context.Context) {
	var jobs sync.WaitGroup
	defer jobs.Wait()
	jobs.Go(func() { f.retryMissing(ctx) })
	for pause := minFillPause; ctx.Err() == nil; {
		layout := f.rows.adopted.Load()
		var again <-chan time.Time
		if fills := f.unfilled(layout); len(fills) == 0 || layout.damaged || f.disk.Failure() != nil {
			f.repair.left.Store(0)
			f.rebalance.left.Store(0)
			pause = minFillPause
		} else if rest, err := f.round(ctx, layout, fills, maxPlanned); err == nil {
			continue
		} else {
			if pause == maxFillPause && ctx.Err() == nil {
				f.log.Warn("some rows cannot be filled yet", zap.Error(err))
			}
			again, pause = time.After(pause+rest), min(2*pause, maxFillPause)
		}
		select {
		case <-again:
		case <-layout.superseded:
		case <-ctx.Done():
		}
	}
}

// round works on the fills until they are done or overtaken, or it has copied maxTracts. It returns
// an error that some of them met and, if it got nowhere, how long to spare the peers another listing.
func (f *filler) round(ctx context.Context, layout *adopted, fills []*fill, maxTracts int) (rest time.Duration, err error) {
	if f.crowded {
		f.sortByLastFailure(fills)
	}
	r, began := f.newRound(layout, fills, maxTracts), time.Now()
	r.list(ctx)
	listingTook := time.Since(began)
	r.copyAll(ctx)
	advanced, err := r.conclude()
	f.crowded = r.plan.overflowed && !advanced
	if advanced {
		return 0, err
	}
	return min(restFactor*listingTook, maxFillPause), err
}

// sortByLastFailure gives the rows turns, when those that are held up leave no room in the plan for others.
func (f *filler) sortByLastFailure(fills []*fill) {
	f.mu.Lock()
	defer f.mu.Unlock()
	slices.SortStableFunc(fills, func(a, b *fill) int { return f.setbacks[a.Filled].last.Compare(f.setbacks[b.Filled].last) })
}
