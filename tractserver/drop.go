package tractserver

import (
	"cmp"
	"context"
	"encoding/binary"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base/clock"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

const (
	// minDropPause spaces the passes over the index while rows keep moving. After
	// a pass that failed, the pause doubles up to maxDropPause.
	minDropPause, maxDropPause = 250 * time.Millisecond, 8 * time.Second
	// tidyRecord holds the disk's tidy epoch, in 8 bytes: an epoch at which the
	// disk had no tract outside its rows, and the cluster's format was new enough
	// to leave markers for lost tracts. See absentMeansDeleted.
	tidyRecord = "tidy"
)

// A rowID names one shard of a row of a table that has a certain length.
type rowID struct {
	table         tlt.TableID
	index, length int
	shard         uint8
}

// dropReleased deletes the tracts of rows that are fully replicated without
// this disk. It scans the index at start-up, when the disk leaves a row, when a
// row whose tracts it had to keep is released, and when it needs a new tidy
// epoch.
func (s *diskServer) dropReleased(ctx context.Context) {
	var kept map[rowID]bool
	tidy := s.loadTidyEpoch()
	for departures, pause := -1, minDropPause; ctx.Err() == nil; {
		layout := s.rows.adopted.Load()
		needsTidyEpoch := layout.Format >= model.Format2 && !absentMeansDeleted(layout.Layout, tidy)
		due := layout.departures != departures || s.anyReleased(layout, kept) || needsTidyEpoch && len(kept) == 0
		if !due || s.disk.Failure() != nil {
			s.filler.noteDropping(nil)
			select {
			case <-layout.superseded:
			case <-ctx.Done():
			}
			continue
		}
		began := time.Now()
		var err error
		kept, err = s.dropPass(ctx, layout, tidy)
		if err == nil && needsTidyEpoch && len(kept) == 0 {
			if err = s.saveTidyEpoch(layout.Epoch); err == nil {
				tidy = layout.Epoch
			}
		}
		if err == nil {
			departures, pause = layout.departures, minDropPause
		} else {
			if pause == maxDropPause/2 && ctx.Err() == nil {
				s.log.Warn("cannot drop the rows that other disks have taken over yet", zap.Error(err))
			}
			departures, pause = -1, min(2*pause, maxDropPause)
		}
		s.filler.noteDropping(err)
		s.beatNow.send()
		_ = clock.Sleep(ctx, pause+min(restFactor*time.Since(began), peerTimeout))
	}
}

// absentMeansDeleted reports whether it is safe to conclude that a tract was
// deleted when this disk has it and its row has neither the tract nor a marker.
//
// A row can lose a tract without a marker in two ways: a fill before format 2,
// and damage to the journal of the row's last current disk. The conclusion is
// safe if neither has happened since the tidy epoch.
func absentMeansDeleted(layout *model.Layout, tidy tlt.Epoch) bool {
	damagedSince := func(member model.Member) bool { return member.Refilled != 0 && member.Version > tidy }
	return tidy != 0 && !slices.ContainsFunc(layout.Disks, damagedSince)
}

func (s *diskServer) loadTidyEpoch() tlt.Epoch {
	if record := s.disk.Records()[tidyRecord]; len(record) == 8 {
		return tlt.Epoch(binary.BigEndian.Uint64(record))
	}
	return 0
}

func (s *diskServer) saveTidyEpoch(epoch tlt.Epoch) error {
	return s.disk.SetRecords(map[string][]byte{tidyRecord: binary.BigEndian.AppendUint64(nil, uint64(epoch))})
}

func (s *diskServer) anyReleased(layout *adopted, kept map[rowID]bool) bool {
	for row := range kept {
		if table := layout.Table(row.table); table == nil || len(table.Rows) != row.length || table.Releases(row.index, s.id, row.shard) {
			return true
		}
	}
	return false
}

// dropPass scans the index once, and drops the tracts that it safely can. It
// returns the rows that the disk is not in but had tracts of. Those include
// rows that it has just dropped: the delete may have been refused at commit,
// and the next pass will tell.
func (s *diskServer) dropPass(ctx context.Context, layout *adopted, tidy tlt.Epoch) (kept map[rowID]bool, failure error) {
	kept = map[rowID]bool{}
	h := &handover{diskServer: s, layout: layout.Layout, tidy: tidy}
	for cursor, more := uint32(0), true; more && ctx.Err() == nil; more = cursor != 0 {
		var tracts []model.TractInfo
		tracts, cursor = s.disk.Scan(cursor)
		var tableless []model.TractID
		for _, tract := range tracts {
			table := layout.Table(tract.ID.Table)
			if table == nil {
				if layout.Dropped(tract.ID.Table) {
					tableless = append(tableless, tract.ID)
				}
				continue
			}
			index := table.Locate(tract.ID.Blob, int64(tract.ID.Tract))
			if !table.Places(index, s.id, tract.ID.Shard) {
				kept[rowID{table.ID, index, len(table.Rows), tract.ID.Shard}] = true
			}
			if table.Releases(index, s.id, tract.ID.Shard) {
				h.add(tract, table, index)
			}
		}
		if len(tableless) > 0 {
			failure = cmp.Or(s.delete(tableless, nil), failure)
		}
		if len(h.tracts) >= maxPlanned || cursor == 0 {
			failure = cmp.Or(h.finish(ctx), failure)
		}
	}
	return kept, cmp.Or(ctx.Err(), failure)
}
