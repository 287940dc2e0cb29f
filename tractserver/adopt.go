package tractserver

import (
	"context"
	"fmt"
	"maps"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/clock"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// adoption is the disk's state in moving from one layout to the next.
//
// The race that it prevents: a slot on another disk begins to fill at row
// version 2, and lists this disk's tracts. A writer that still has version 1,
// and so skips that slot, commits here just after the listing. The slot is
// promoted without the write.
//
// So a write's version is checked when it is committed, and a new layout is
// adopted in three steps:
//
//   - fence is set, so that no more writes of the old version are admitted.
//   - The rows are stored through the same queue as writes, so every write that
//     was admitted earlier is now visible.
//   - adopted is set. Only now are requests answered at the new version.
type adoption struct {
	fence   atomic.Pointer[model.Layout]
	adopted atomic.Pointer[adopted]
	// possibleLossEpoch is the epoch in the disk's possibleLossRecord, or 0.
	possibleLossEpoch atomic.Uint64
	// behind asks for a newer layout to be fetched.
	behind signal
	// stored has the disk's rows of each table, as last written to the disk.
	stored map[tlt.TableID]*tlt.Share
}

// An adopted layout is one that the disk acts on.
type adopted struct {
	*model.Layout
	// shares has the disk's own rows of each table.
	shares map[tlt.TableID]*tlt.Share
	// departures counts the adoptions in which the disk left a row.
	departures int
	// damaged means that the disk may lack tracts, and this layout has not yet
	// marked its slots to be refilled.
	damaged bool
	// superseded is closed when a newer layout has been adopted.
	superseded chan struct{}
}

const sharePrefix = "rows/"

func shareRecord(table tlt.TableID) string { return fmt.Sprint(sharePrefix, table) }

// checkEpoch refuses a metaserver whose epoch is below one that the disk has
// seen. Such a metaserver has an old copy of the catalog, under which live
// tracts would look like orphans and be deleted.
func checkEpoch(seen, metaserver tlt.Epoch) error {
	if seen > metaserver {
		return fmt.Errorf("%w: it has seen epoch %d and the metaserver only %d: the metaserver's directory is an old copy; `flatstore restore` makes a new one from the disks",
			base.ErrRefused, seen, metaserver)
	}
	return nil
}

func (s *diskServer) loadShares(layout *model.Layout) error {
	s.rows.behind, s.rows.stored = newSignal(), map[tlt.TableID]*tlt.Share{}
	for name, record := range s.disk.Records() {
		var table tlt.TableID
		if _, err := fmt.Sscanf(name, sharePrefix+"%d", &table); err != nil {
			continue
		}
		share := new(tlt.Share)
		if err := share.UnmarshalBinary(record); err != nil {
			return fmt.Errorf("its rows of table %d: %w", table, err)
		}
		if err := checkEpoch(share.Epoch, layout.Epoch); err != nil {
			return err
		}
		s.rows.stored[table] = share
	}
	return nil
}

// adopt moves to a newer layout. Calls must not overlap.
func (s *diskServer) adopt(layout *model.Layout) error {
	last := s.rows.adopted.Load()
	if last != nil && last.Epoch >= layout.Epoch {
		return nil
	}
	// Store the format first, before any write that only the new format allows.
	if err := s.disk.RaiseFormat(layout.Format); err != nil && s.disk.Failure() == nil {
		return fmt.Errorf("store the cluster's format: %w", err)
	}
	s.rows.fence.Store(layout)
	next := &adopted{Layout: layout, shares: map[tlt.TableID]*tlt.Share{}, superseded: make(chan struct{})}
	if last != nil {
		next.departures = last.departures
	}
	for _, table := range layout.Tables {
		share := table.Share(s.id)
		if s.left(s.rows.stored[table.ID], share) {
			next.departures++
		}
		next.shares[table.ID] = share
	}
	for table := range s.rows.stored {
		if layout.Dropped(table) {
			next.departures++
		}
	}
	// Storing the rows is the barrier for earlier writes. A failed disk commits
	// nothing more in this run, so it can do without.
	if err := s.storeShares(next.shares); err != nil && s.disk.Failure() == nil {
		return fmt.Errorf("store the disk's rows: %w", err)
	}
	s.rows.stored = next.shares
	next.damaged = s.stillDamaged(layout)
	s.rows.adopted.Store(next)
	if last != nil {
		close(last.superseded)
	}
	return nil
}

// stillDamaged reports whether the disk is damaged and layout does not allow
// for that. Once a layout has set the disk's slots to refill, it clears the
// disk's damage flag.
func (s *diskServer) stillDamaged(layout *model.Layout) bool {
	if s.disk.Damage() == nil {
		return false
	}
	if member, _ := layout.Member(s.id); member.Refilled != s.run {
		return true
	}
	if err := s.notePossibleLoss(layout); err != nil {
		s.log.Warn("cannot record that the disk may have lost the only copy of something, so its next start will report its damage again", zap.Error(err))
		return false
	}
	// A disk that cannot clear the flag must still answer listings: it may be a
	// row's last current slot.
	if err := s.disk.ClearDamage(); err != nil && s.disk.Failure() == nil {
		s.log.Warn("cannot clear the disk's damage, so its next start will report it again", zap.Error(err))
	}
	return false
}

func (s *diskServer) storeShares(shares map[tlt.TableID]*tlt.Share) error {
	records := map[string][]byte{}
	for table := range s.rows.stored {
		if shares[table] == nil {
			records[shareRecord(table)] = nil
		}
	}
	for table, share := range shares {
		sameVersion := func(a, b tlt.Row) bool { return a.Version == b.Version }
		if old := s.rows.stored[table]; old != nil && maps.EqualFunc(old.Rows, share.Rows, sameVersion) {
			continue
		}
		record, err := share.MarshalBinary()
		if err != nil {
			return err
		}
		records[shareRecord(table)] = record
	}
	if len(records) == 0 {
		return nil
	}
	return s.disk.SetRecords(records)
}

// left reports whether the disk is out of any row that it was in or, in a cell, out
// of its column. The rows of a doubled table count as those that they were copied from.
func (s *diskServer) left(old, share *tlt.Share) bool {
	if old == nil {
		return false
	}
	for first, before := range old.Rows {
		was, _ := before.Slot(s.id)
		for row := first; row < share.Length; row += old.Length {
			if slot, ok := share.Rows[row].Slot(s.id); !ok || (share.Data > 0 && slot.Column != was.Column) {
				return true
			}
		}
	}
	return false
}

// follow adopts the newest layout whenever something shows that there is one.
func (s *diskServer) follow(ctx context.Context) {
	for {
		select {
		case <-s.rows.behind:
		case <-ctx.Done():
			return
		}
		layout, err := s.config.Cluster.Refresh(ctx)
		if err != nil {
			// The heartbeat loop logs this error, and signals behind again.
			continue
		}
		if err := s.adopt(layout); err != nil {
			// A hung device has been logged already.
			if s.disk.Hang() == nil {
				s.log.Warn("cannot adopt the new tables", zap.Error(err))
			}
			_ = clock.Sleep(ctx, heartbeatInterval)
		}
	}
}

// await returns an adopted layout of at least the given epoch.
func (s *diskServer) await(ctx context.Context, epoch tlt.Epoch) (*adopted, error) {
	current := s.rows.adopted.Load()
	if current.Epoch >= epoch {
		return current, nil
	}
	ctx, cancel := context.WithTimeout(ctx, adoptTimeout)
	defer cancel()
	for ; current.Epoch < epoch; current = s.rows.adopted.Load() {
		s.rows.behind.send()
		select {
		case <-current.superseded:
		case <-ctx.Done():
			return nil, fmt.Errorf("the disk is still at epoch %d, not %d: %w", current.Epoch, epoch, base.ErrStaleRow)
		}
	}
	return current, nil
}

// ownSlot returns a tract's row and this disk's slot in it, by the fence
// layout. It reports whether the tract belongs on this disk.
func (s *diskServer) ownSlot(id model.TractID) (tlt.Row, tlt.Slot, bool) {
	table := s.rows.fence.Load().Table(id.Table)
	if table == nil {
		return tlt.Row{}, tlt.Slot{}, false
	}
	index := table.Locate(id.Blob, int64(id.Tract))
	slot, _ := table.Rows[index].Slot(s.id)
	return table.Rows[index], slot, table.Places(index, s.id, id.Shard)
}
