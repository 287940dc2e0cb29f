package tractserver

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// A handover drops this disk's tracts of rows that it has left, without ever
// dropping the last copy.
//
// The loss that it prevents: this disk fails and is replaced. The new disk
// finds no good copy of a tract, skips it, and is promoted. This disk returns
// intact, sees that the row is complete without it, and drops the last copy.
//
// So the table alone is not trusted. Each disk of the row is asked what it has,
// and is sent what it lacks. Only then is the tract dropped here.
type handover struct {
	*diskServer
	layout *model.Layout
	// tidy is the disk's tidy epoch. If absentMeansDeleted is false for it, even a
	// tract that the row has no marker for is handed back. If that tract had been
	// deleted after all, the sweeper frees it as an orphan.
	tidy tlt.Epoch

	tracts []*released
	// byPeer groups the tracts by the disk that should hold them.
	byPeer map[listing][]*released

	mu      sync.Mutex
	failure error
}

// A released tract is one whose row is fully replicated without this disk.
type released struct {
	model.TractInfo
	row int
	// keep is set if some disk of the row may still need it.
	keep bool
}

func (h *handover) add(info model.TractInfo, table *tlt.Table, row int) {
	if h.byPeer == nil {
		h.byPeer = map[listing][]*released{}
	}
	tract := &released{TractInfo: info, row: row}
	h.tracts = append(h.tracts, tract)
	for _, slot := range table.Rows[row].Slots {
		if table.Shard(slot) == info.ID.Shard {
			l := listing{peer: slot.Disk, table: table.ID}
			h.byPeer[l] = append(h.byPeer[l], tract)
		}
	}
}

// finish hands back and drops the tracts that were added. Its error says why
// some were kept. The handover can then be used again.
func (h *handover) finish(ctx context.Context) error {
	if len(h.tracts) == 0 {
		return nil
	}
	defer func() { h.tracts, h.byPeer, h.failure = nil, nil, nil }()
	var peers errgroup.Group
	peers.SetLimit(maxListings)
	for l, tracts := range h.byPeer {
		peers.Go(func() error {
			h.supply(ctx, l, tracts)
			return nil
		})
	}
	_ = peers.Wait() // The error is in h.

	// Check that the rows have not changed: a peer that left its row while it was
	// being listed may have dropped the tracts since.
	latest, err := h.config.Cluster.Refresh(ctx)
	if err != nil {
		return err
	}
	// A peer may also have lost tracts to journal damage. If it was the row's
	// last current slot, the row's version does not show that.
	if absentMeansDeleted(h.layout, h.tidy) && !absentMeansDeleted(latest, h.tidy) {
		return fmt.Errorf("a disk has been found damaged meanwhile: %w", base.ErrStaleRow)
	}
	var toDelete []model.TractID
	for _, tract := range h.tracts {
		if !tract.keep && h.unchanged(latest, tract.ID) {
			toDelete = append(toDelete, tract.ID)
		}
	}
	// The row may be given back to this disk at any moment, and then counts on
	// what it holds. So each drop is decided again as it is committed.
	admit := func(id model.TractID) bool { return h.unchanged(h.rows.fence.Load(), id) }
	for batch := range slices.Chunk(toDelete, listTracts) {
		if err := h.delete(batch, admit); err != nil {
			return err
		}
	}
	return h.failure
}

func (h *handover) unchanged(latest *model.Layout, id model.TractID) bool {
	before, _ := h.layout.Row(id)
	now, _ := latest.Row(id)
	return now.Version == before.Version
}

func (h *handover) keep(cause error, tracts ...*released) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.failure = cause
	for _, tract := range tracts {
		tract.keep = true
	}
}

// supply sends one peer those of the tracts that it lacks and needs. It marks a
// tract to be kept if that fails.
func (h *handover) supply(ctx context.Context, l listing, tracts []*released) {
	lacked, rows := make(map[model.TractID]*released, len(tracts)), map[int]bool{}
	for _, tract := range tracts {
		lacked[tract.ID], rows[tract.row] = tract, true
	}
	marked := map[model.TractID]bool{}
	var held []*released
	err := h.listRows(ctx, l, h.layout, slices.Collect(maps.Keys(rows)), func(theirs model.TractInfo) {
		switch own := lacked[theirs.ID]; {
		case own == nil:
		case covers(theirs, own.TractInfo):
			delete(lacked, theirs.ID)
			held = append(held, own)
		case theirs.Kind == model.Ruined:
			marked[theirs.ID] = true
		}
	})
	var damaged []*released
	if err == nil {
		damaged, err = h.findDamaged(ctx, l.peer, held)
	}
	if err != nil {
		h.keep(err, tracts...)
		return
	}
	for _, tract := range damaged {
		lacked[tract.ID], marked[tract.ID] = tract, true
	}
	trusting := absentMeansDeleted(h.layout, h.tidy)
	var transfers sync.WaitGroup
	defer transfers.Wait()
	for id, tract := range lacked {
		// A backup tract is handed back only to replace a marker: if it came back
		// after its delete, nothing would ever free it.
		deleted := !marked[id] && (trusting || tract.Kind == model.Backup)
		if deleted || tract.Kind == model.Ruined {
			continue
		}
		started := h.pacer.start(ctx, &transfers, tract.Length, func() {
			if err := h.handBack(ctx, l.peer, tract.TractInfo, marked[id]); err != nil {
				h.keep(err, tract)
			}
		})
		if !started {
			h.keep(ctx.Err(), tracts...)
			return
		}
	}
}

// findDamaged returns those of some tracts that a peer lists, and cannot read. Reading them all would
// double the cost of every move, so that is done only if the peer knows of damage that it cannot repair.
func (h *handover) findDamaged(ctx context.Context, peer tlt.DiskID, tracts []*released) (damaged []*released, err error) {
	var usage wire.Usage
	err = h.ask(ctx, peer, peerTimeout, func(ctx context.Context, disk wire.Disk) (err error) {
		usage, err = disk.Usage(ctx)
		return err
	})
	for _, tract := range tracts {
		if err != nil || usage.MissingTracts == 0 {
			break
		}
		if tract.Kind == model.Ruined || tract.ID.Mutable() {
			continue
		}
		switch err = h.readFrom(ctx, peer, tract.TractInfo); {
		case errors.Is(err, base.ErrCorrupt) || errors.Is(err, base.ErrUnreadable):
			damaged, err = append(damaged, tract), nil
		case errors.Is(err, base.ErrNoTract):
			err = nil
		}
	}
	if err != nil {
		return nil, newHolderError(peer, err)
	}
	return damaged, nil
}

func (h *handover) readFrom(ctx context.Context, peer tlt.DiskID, info model.TractInfo) error {
	buf, err := h.config.RepairMemory.Get(ctx, info.Length)
	if err != nil {
		return err
	}
	defer h.config.RepairMemory.Put(buf)
	return h.ask(ctx, peer, peerTimeout, func(ctx context.Context, disk wire.Disk) error {
		_, err := disk.FetchTract(ctx, info.ID, buf)
		return err
	})
}

// handBack writes a tract to a disk of its row. wanted means that the disk has
// a marker or a damaged copy; only then may the write use the space reserved for
// repair.
func (h *handover) handBack(ctx context.Context, to tlt.DiskID, info model.TractInfo, wanted bool) error {
	if isMutableData(info.ID) {
		state, err := h.blobs.Stat(ctx, info.ID.Blob)
		if err != nil || blobDeleted(info.Stamp.Life, state) {
			return err
		}
	}
	buf, err := h.config.RepairMemory.Get(ctx, info.Length)
	if err != nil {
		return err
	}
	defer h.config.RepairMemory.Put(buf)
	tract, err := h.FetchTract(ctx, info.ID, buf)
	switch {
	case errors.Is(err, base.ErrNoTract):
		return nil
	case errors.Is(err, base.ErrUnreadable):
		return newHolderError(h.id, err)
	case err != nil:
		return fmt.Errorf("hand back a tract: %w", err)
	}
	row, _ := h.layout.Row(info.ID)
	err = h.ask(ctx, to, peerTimeout, func(ctx context.Context, peer wire.Disk) error {
		return peer.WriteTract(ctx, tract, wire.WriteOptions{Version: row.Version, Repair: wanted})
	})
	if err != nil && !errors.Is(err, base.ErrSuperseded) {
		return newHolderError(to, err)
	}
	if wanted {
		h.log.Info("handed a missing tract back to its row", zap.Stringer("tract", info.ID), zap.Stringer("to", to))
	}
	return nil
}
