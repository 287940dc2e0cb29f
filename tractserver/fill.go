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
	// The bounds of the backoff after a round that could not finish.
	minFillPause, maxFillPause = 100 * time.Millisecond, 5 * time.Second
	// maxPlanned bounds the tracts that are in memory to be copied, or to be dropped.
	maxPlanned = 256 << 10
	// Work that is repeated until it succeeds rests for restFactor times as long as it took.
	restFactor = 4
)

// A filler copies into the disk's filling slots the tracts that they lack. It
// works in rounds: it lists each row on its peers, copies what is missing, and
// then reports the slot as full in a heartbeat. An interrupted round loses
// nothing, since the next skips what has been copied.
//
// A filler never deletes. New writes reach a filling slot from their writers.
type filler struct {
	*diskServer
	repair, rebalance copyProgress
	damaged           damageList
	// unanswered has the time.Time at which each tlt.DiskID last failed to say whether it has a tract.
	unanswered sync.Map
	// planStarved means that the last round had no room in its plan for some rows,
	// and could copy nothing that was in the plan.
	planStarved bool

	mu      sync.Mutex
	full    map[wire.Filled]bool
	streaks map[wire.Filled]failureStreak
	// dropping and reading track failures to drop rows and to read the device.
	dropping, reading failureStreak
}

// A copyProgress counts the bytes copied and left, of repair or of rebalancing, for
// the heartbeat.
type copyProgress struct{ done, left atomic.Int64 }

func (t *copyProgress) work() wire.Work {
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
	// listings counts the peers that have listed the row. listErr is the error of
	// a peer that failed to.
	listings int
	listErr  error
	// lackedBytes is the most bytes that any one peer has and this disk lacks.
	lackedBytes int64
	failure     error

	// failures counts the failed copies since the last success.
	failures atomic.Int64
	// advanced is set once a tract is stored. incomplete is set if this round
	// must not report the slot as full.
	advanced, incomplete atomic.Bool
}

func (f *fill) fail(err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.failure = err
	f.failures.Add(1)
	f.incomplete.Store(true)
}

// leftBytes returns how much is left to copy. It is a lower bound unless the
// whole row fits in the plan.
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

// redundancy returns how many more current slots the row can lose without losing
// data. The row with the fewest is filled first.
func (f *fill) redundancy() int { return f.row.CurrentSlots() - f.table.Needed() }

func (f *filler) copyProgress(fill *fill) *copyProgress {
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
		return cmp.Or(cmp.Compare(a.redundancy(), b.redundancy()), cmp.Compare(turn(a), turn(b)))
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

// claims returns the slots to report as full. It forgets slots that have been
// promoted, or whose fill has been restarted.
func (f *filler) claims() []wire.Filled {
	f.mu.Lock()
	defer f.mu.Unlock()
	// Loaded under the lock, the layout is at least as new as every claim. With
	// an older layout, a valid claim would be forgotten.
	layout := f.rows.adopted.Load()
	movedOn := func(claim wire.Filled) bool {
		var slot tlt.Slot
		if share := layout.shares[claim.Table]; share != nil {
			slot, _ = share.Rows[claim.Row].Slot(f.id)
		}
		return slot.State != tlt.Filling || slot.Since != claim.Since
	}
	maps.DeleteFunc(f.full, func(claim wire.Filled, _ bool) bool { return movedOn(claim) })
	maps.DeleteFunc(f.streaks, func(claim wire.Filled, _ failureStreak) bool { return f.full[claim] || movedOn(claim) })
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
		} else {
			rest, err := f.round(ctx, layout, fills, maxPlanned)
			if err == nil {
				continue
			}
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

// round works on the fills until they are done, a newer layout changes their
// priority, or maxTracts are copied. It returns one of the errors that they
// met. If it made no progress, rest is how long to wait before listing the
// peers again.
func (f *filler) round(ctx context.Context, layout *adopted, fills []*fill, maxTracts int) (rest time.Duration, err error) {
	if f.planStarved {
		f.sortByLastFailure(fills)
	}
	r, began := f.newRound(layout, fills, maxTracts), time.Now()
	r.list(ctx)
	listingTook := time.Since(began)
	r.copyAll(ctx)
	advanced, err := r.conclude()
	f.planStarved = r.plan.overflowed && !advanced
	if advanced {
		return 0, err
	}
	return min(restFactor*listingTook, maxFillPause), err
}

// sortByLastFailure puts the rows that failed most recently last, so that rows
// that keep failing cannot keep the others out of the plan.
func (f *filler) sortByLastFailure(fills []*fill) {
	f.mu.Lock()
	defer f.mu.Unlock()
	slices.SortStableFunc(fills, func(a, b *fill) int { return f.streaks[a.Filled].last.Compare(f.streaks[b.Filled].last) })
}
