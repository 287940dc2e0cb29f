package tractserver

import (
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
)

// minDropPause spaces the passes over the index while rows keep moving.
const minDropPause = 250 * time.Millisecond

// A rowID names one shard of a row of a table that has a certain length.
type rowID struct {
	table         tlt.TableID
	index, length int
	shard         uint8
}

// dropReleased deletes the tracts of rows that are whole without this disk. It
// looks at the start, when the disk has left a row, and when a row that it had
// to keep tracts for is released.
func (s *diskServer) dropReleased(ctx context.Context) {
	var kept map[rowID]bool
	for departures := -1; ctx.Err() == nil; {
		layout := s.rows.adopted.Load()
		if (layout.departures != departures || s.anyReleased(layout, kept)) && s.disk.Failure() == nil {
			began := time.Now()
			var err error
			if kept, err = s.dropPass(ctx, layout); err == nil {
				departures = layout.departures
			} else if ctx.Err() == nil {
				s.log.Warn("cannot drop the rows that other disks have taken over", zap.Error(err))
				departures = -1
			}
			s.beatNow.send()
			sleep(ctx, minDropPause+time.Since(began))
			continue
		}
		select {
		case <-layout.superseded:
		case <-ctx.Done():
		}
	}
}

func (s *diskServer) anyReleased(layout *adopted, kept map[rowID]bool) bool {
	for row := range kept {
		if table := layout.Table(row.table); table == nil || len(table.Rows) != row.length || table.Releases(row.index, s.id, row.shard) {
			return true
		}
	}
	return false
}

// dropPass returns the rows that the disk is not in, and must keep tracts for.
func (s *diskServer) dropPass(ctx context.Context, layout *adopted) (kept map[rowID]bool, err error) {
	// The row may be given back to this disk at any moment, and then counts on
	// what it holds. So each drop is decided again as it is committed.
	released := func(id wire.TractID) bool { return s.releasedBy(s.rows.fence.Load(), id) }
	kept = map[rowID]bool{}
	for cursor, more := uint32(0), true; more && err == nil; more = cursor != 0 {
		var tracts []wire.TractInfo
		tracts, cursor = s.disk.Scan(cursor)
		var doomed []wire.TractID
		for _, tract := range tracts {
			if s.releasedBy(layout.Layout, tract.ID) {
				doomed = append(doomed, tract.ID)
			}
			// Even those are noted: the commit may find otherwise, and the next pass will tell.
			if table := layout.Table(tract.ID.Table); table != nil {
				if index := table.Locate(tract.ID.Blob, int64(tract.ID.Tract)); !table.Places(index, s.id, tract.ID.Shard) {
					kept[rowID{table.ID, index, len(table.Rows), tract.ID.Shard}] = true
				}
			}
		}
		if err = ctx.Err(); err == nil && len(doomed) > 0 {
			err = s.delete(doomed, released)
		}
	}
	return kept, err
}

func (s *diskServer) releasedBy(layout *wire.Layout, id wire.TractID) bool {
	if table := layout.Table(id.Table); table != nil {
		return table.Releases(table.Locate(id.Blob, int64(id.Tract)), s.id, id.Shard)
	}
	return layout.Dropped(id.Table)
}
