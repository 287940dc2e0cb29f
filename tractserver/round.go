package tractserver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
	"github.com/flatstore/flatstore/tractserver/internal/disk"
)

// maxFailures is how many of a row's copies may fail, with no success between them,
// before the round goes on to the next row. Each may have waited long for a disk that is dead.
const maxFailures = 64

// A round is one pass of the filler over its rows.
type round struct {
	*filler
	layout *adopted
	fills  []*fill
	plan   *plan
	// checked is the latest layout for which needsReplan returned false.
	checked *adopted

	// full is set when the disk has no space, and ends the round.
	full atomic.Bool
}

func (f *filler) newRound(layout *adopted, fills []*fill, maxTracts int) *round {
	return &round{filler: f, layout: layout, fills: fills, plan: newPlan(fills, maxTracts), checked: layout}
}

// list finds what each fill is missing.
func (r *round) list(ctx context.Context) {
	listings := map[listing][]*fill{}
	for _, fill := range r.fills {
		for _, l := range r.listingsFor(fill) {
			listings[l] = append(listings[l], fill)
		}
	}
	var group errgroup.Group
	group.SetLimit(maxListings)
	for l, fills := range listings {
		group.Go(func() error {
			r.listPeer(ctx, l, fills)
			return nil
		})
	}
	_ = group.Wait() // Errors are in the fills.
	left := map[*copyProgress]int64{}
	for _, fill := range r.fills {
		// Decide whether enough peers have listed the row. For a repair, one
		// current peer is enough. In a cell it takes as many as a rebuild needs: a
		// peer that has not listed may yet commit its shard of a stripe that looks
		// unfinished. A move releases a disk that holds the data, so it waits for
		// every peer. So does a row with too few current slots.
		if fill.listErr != nil && (fill.listings < fill.table.Needed() || fill.pending || fill.redundancy() < 0) {
			fill.fail(fill.listErr)
		}
		left[r.copyProgress(fill)] += fill.leftBytes()
	}
	r.repair.left.Store(left[&r.repair])
	r.rebalance.left.Store(left[&r.rebalance])
}

// listingsFor returns the peers to list for a fill. That is every current slot,
// since a disk whose journal was damaged may lack what another has. If the row
// has no current slot, because the operator declared the last one lost, it is
// every disk: even one that has left the row may hold the only copy of a tract.
func (r *round) listingsFor(fill *fill) (listings []listing) {
	for _, slot := range fill.row.Slots {
		if slot.State == tlt.Current {
			listings = append(listings, listing{peer: slot.Disk, table: fill.Table})
		}
	}
	if len(listings) > 0 {
		return listings
	}
	for _, disk := range r.layout.Holders() {
		if disk.ID != r.id {
			listings = append(listings, listing{peer: disk.ID, table: fill.Table, anyHolder: true})
		}
	}
	return listings
}

func (r *round) listPeer(ctx context.Context, l listing, fills []*fill) {
	byRow, lackedBytes := make(map[int]*fill, len(fills)), map[*fill]int64{}
	for _, fill := range fills {
		byRow[fill.Row] = fill
	}
	// The layout includes each fill. A peer answers only once it has adopted the
	// layout, and from then on it refuses writes that skip this disk.
	err := r.listRows(ctx, l, r.layout.Layout, slices.Collect(maps.Keys(byRow)), func(tract model.TractInfo) {
		fill := byRow[fills[0].table.Locate(tract.ID.Blob, int64(tract.ID.Tract))]
		if fill == nil {
			return
		}
		// In a cell, the peer's shard says that the stripe exists.
		tract.ID.Shard = fill.shard
		// A marker counts as present. retryMissing replaces markers, independently
		// of fills.
		if have, ok := r.disk.Stat(tract.ID); !ok || have.Stamp.Compare(tract.Stamp) < 0 {
			r.plan.add(fill, tract)
			lackedBytes[fill] += int64(tract.Length)
		}
	})
	for _, fill := range fills {
		fill.noteListing(lackedBytes[fill], err)
	}
}

// copyAll copies row after row, several tracts at a time, and claims each row as it is done.
func (r *round) copyAll(ctx context.Context) {
	var rows sync.WaitGroup
	defer rows.Wait()
	// Rows with nothing to copy need not wait their turn.
	slices.SortStableFunc(r.fills, func(a, b *fill) int { return min(len(a.missing), 1) - min(len(b.missing), 1) })
	for _, fill := range r.fills {
		var copies sync.WaitGroup
		for _, tract := range fill.missing {
			if fill.failures.Load() >= maxFailures {
				fill.incomplete.Store(true)
				break
			}
			if err := r.admit(fill, tract.ID); err != nil {
				fill.fail(err)
				break
			}
			started := !r.full.Load() && !r.needsReplan() && r.pacer.start(ctx, &copies, tract.Length, func() { r.copy(ctx, fill, tract) })
			if !started {
				copies.Wait()
				return
			}
		}
		rows.Go(func() {
			copies.Wait()
			if !fill.incomplete.Load() {
				r.claim(fill)
			}
		})
	}
}

// admit refuses a tract once its fill is over. A tract that was written after
// the disk left the row would never be dropped.
func (r *round) admit(fill *fill, id model.TractID) error {
	if _, slot, ok := r.ownSlot(id); !ok || slot.Since != fill.Since {
		return fmt.Errorf("row %d has moved on: %w", fill.Row, base.ErrStaleRow)
	}
	return nil
}

func (r *round) copy(ctx context.Context, fill *fill, tract model.TractInfo) {
	options := disk.WriteOptions{Reserve: !fill.pending, Admit: func() error { return r.admit(fill, tract.ID) }}
	copied, err := r.copyTract(ctx, tract, options)
	switch {
	case errors.Is(err, errNoGoodCopy):
		if tract.Kind != model.Ruined {
			r.noteLoss(tract.ID, err)
		}
		err = r.markMissing(tract, options)
	case tract.Kind == model.Ruined && isInconclusive(err):
		// The peer has only a marker, so the row lacks this tract already. Do not
		// hold up the fill for it: retryMissing goes on searching.
		err = r.markMissing(tract, options)
	case errors.Is(err, errVanished):
		// The tract was deleted after it was listed. But if the row has changed,
		// other disks were asked than those that listed it, so list it again.
		if row, _ := r.rows.adopted.Load().Row(tract.ID); row.Version != fill.row.Version {
			fill.incomplete.Store(true)
		}
		err = nil
	}
	if err != nil {
		fill.fail(err)
		if errors.Is(err, base.ErrFull) {
			r.full.Store(true)
		}
		return
	}
	fill.failures.Store(0)
	r.copyProgress(fill).left.Add(-int64(tract.Length))
	if _, stored := r.disk.Stat(tract.ID); stored {
		fill.advanced.Store(true)
	}
	if copied && tract.Kind != model.Backup {
		r.copyProgress(fill).done.Add(int64(tract.Length))
	}
}

// needsReplan reports whether a newer layout has a fill that this round lacks, or
// has brought one of its rows closer to loss. A new round then sorts them again.
func (r *round) needsReplan() bool {
	latest := r.rows.adopted.Load()
	if latest == r.checked {
		return false
	}
	safety := make(map[wire.Filled]int, len(r.fills))
	for _, fill := range r.fills {
		safety[fill.Filled] = fill.redundancy()
	}
	for _, fill := range r.unfilled(latest) {
		if was, ok := safety[fill.Filled]; !ok || fill.redundancy() < was {
			return true
		}
	}
	r.checked = latest
	return false
}

// conclude records which rows failed. It reports whether any row made progress,
// and returns one of the errors.
func (r *round) conclude() (advanced bool, err error) {
	for _, fill := range r.fills {
		advanced = advanced || fill.advanced.Load()
		if fill.failure == nil && len(fill.missing) == r.plan.limit && fill.incomplete.Load() && !fill.advanced.Load() {
			fill.fail(errors.New("more tracts are lost than a round can pass over; delete the objects that `flatstore check` names"))
		}
		err = cmp.Or(err, fill.failure)
		r.noteOutcome(fill)
	}
	return advanced, err
}
