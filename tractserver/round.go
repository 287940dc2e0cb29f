package tractserver

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
)

const (
	// maxPlanned bounds a round's memory. Rows with more to copy take another round.
	maxPlanned = 256 << 10
	// maxListings is the most peers that are listed at once.
	maxListings = 8
)

// A round is one pass of the filler over its rows.
type round struct {
	*filler
	layout *adopted
	fills  []*fill
	// checked is the latest layout in which nothing had overtaken the round.
	checked *adopted

	planned, copied atomic.Int64
	// full ends the round: whatever else it fetched could not be stored either.
	full    atomic.Bool
	failure atomic.Pointer[error]
}

func (r *round) fail(err error, fills ...*fill) {
	r.failure.Store(&err)
	for _, fill := range fills {
		fill.incomplete.Store(true)
	}
}

// A listing is one request to one peer.
type listing struct {
	peer      tlt.DiskID
	table     tlt.TableID
	anyHolder bool
}

// list finds what each fill is missing. It takes the riskier rows first, so
// that they are the ones that fit in the plan.
func (r *round) list(ctx context.Context) {
	r.repair.left.Store(0)
	r.rebalance.left.Store(0)
	for rest := r.fills; len(rest) > 0; {
		listings := map[listing][]*fill{}
		for safety := rest[0].safety(); len(rest) > 0 && rest[0].safety() == safety; rest = rest[1:] {
			for _, l := range r.listingsFor(rest[0]) {
				listings[l] = append(listings[l], rest[0])
			}
		}
		var group errgroup.Group
		group.SetLimit(maxListings)
		for l, fills := range listings {
			group.Go(func() error {
				err := r.listPeer(ctx, l, fills)
				if err != nil {
					err = fmt.Errorf("list disk %s: %w", l.peer, err)
				}
				for _, fill := range fills {
					fill.noteListing(err)
				}
				return nil
			})
		}
		_ = group.Wait() // Errors are in the fills.
	}
	for _, fill := range r.fills {
		// One current peer vouches for a repair. In a cell it takes as many as a rebuild does: a
		// peer that has not listed may yet commit its shard of a stripe that looks unfinished.
		// A move lets a holder go, and can wait for all.
		if fill.listErr != nil && (fill.listings < fill.table.Needed() || fill.pending || fill.safety() < 0) {
			r.fail(fill.listErr, fill)
		}
	}
}

// listingsFor names every current peer: one whose journal was damaged when it was
// the last may lack what another has kept. If the operator has given up the last,
// any disk may hold the only copy of something, even one that has left the row.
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

func (r *round) listPeer(ctx context.Context, l listing, fills []*fill) error {
	peer, err := r.config.Cluster.Disk(l.peer)
	if err != nil {
		return err
	}
	// The layout shows each fill as begun, so a peer that has adopted it has
	// stopped taking writes that would pass this disk by.
	query := &wire.RowQuery{Table: l.table, Length: len(fills[0].table.Rows), Epoch: r.layout.Epoch, AnyHolder: l.anyHolder}
	byRow := make(map[int]*fill, len(fills))
	for _, fill := range fills {
		query.Rows, byRow[fill.Row] = append(query.Rows, fill.Row), fill
	}
	for {
		pageCtx, cancel := context.WithTimeout(ctx, askPatience)
		page, err := peer.ListRows(pageCtx, query)
		cancel()
		if err != nil {
			return err
		}
		for _, tract := range page.Tracts {
			fill := byRow[tlt.RowOf(tract.ID.Blob, int64(tract.ID.Tract), query.Length)]
			if fill == nil {
				continue
			}
			// In a cell, the peer's shard says that the stripe exists.
			tract.ID.Shard = fill.shard
			if have, ok := r.disk.Stat(tract.ID); !ok || have.Stamp.Compare(tract.Stamp) < 0 {
				r.plan(fill, tract)
			}
		}
		if query.Cursor = page.Next; page.Next == 0 {
			return nil
		}
	}
}

func (r *round) plan(fill *fill, tract wire.TractInfo) {
	fill.mu.Lock()
	defer fill.mu.Unlock()
	if other, planned := fill.missing[tract.ID]; planned {
		if tract.Stamp.Compare(other.Stamp) > 0 {
			r.tally(fill).left.Add(int64(tract.Length - other.Length))
			fill.missing[tract.ID] = tract
		}
		return
	}
	r.tally(fill).left.Add(int64(tract.Length))
	if r.planned.Add(1) > maxPlanned {
		fill.incomplete.Store(true)
		return
	}
	if fill.missing == nil {
		fill.missing = map[wire.TractID]wire.TractInfo{}
	}
	fill.missing[tract.ID] = tract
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
			if r.full.Load() || r.overtaken() || !r.pacer.start(ctx, &copies, tract.Length, func() { r.copy(ctx, fill, tract) }) {
				copies.Wait()
				return
			}
		}
		rows.Go(func() {
			if copies.Wait(); !fill.incomplete.Load() {
				r.claim(fill)
			}
		})
	}
}

func (r *round) copy(ctx context.Context, fill *fill, tract wire.TractInfo) {
	// A write after the disk has left the row would never be dropped.
	admit := func() error {
		if _, slot, ok := r.ownSlot(tract.ID); !ok || slot.Since != fill.Since {
			return fmt.Errorf("row %d has moved on: %w", fill.Row, wire.ErrStaleRow)
		}
		return nil
	}
	copied, err := r.copyTract(ctx, tract, !fill.pending, admit)
	if errors.Is(err, errVanished) {
		// Most likely it was deleted. But the holders may have changed, so list again.
		fill.incomplete.Store(true)
	} else if err != nil {
		if r.fail(err, fill); errors.Is(err, wire.ErrFull) {
			r.full.Store(true)
		}
		return
	}
	r.tally(fill).left.Add(-int64(tract.Length))
	if copied {
		r.copied.Add(1)
	}
	if copied && tract.Kind != wire.Backup {
		r.tally(fill).done.Add(int64(tract.Length))
	}
}

// overtaken reports whether a newer layout has a fill that this round lacks, or
// has brought one of its rows closer to loss. A new round then sorts them again.
func (r *round) overtaken() bool {
	latest := r.rows.adopted.Load()
	if latest == r.checked {
		return false
	}
	safety := make(map[wire.Filled]int, len(r.fills))
	for _, fill := range r.fills {
		safety[fill.Filled] = fill.safety()
	}
	for _, fill := range r.unfilled(latest) {
		if was, ok := safety[fill.Filled]; !ok || fill.safety() < was {
			return true
		}
	}
	r.checked = latest
	return false
}
