package metaserver

import (
	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/metaserver/internal/planner"
	"github.com/flatstore/flatstore/tlt"
)

// A stateLog logs each change of a disk's state.
type stateLog struct {
	log  *zap.Logger
	last map[tlt.DiskID]wire.DiskState
}

func (l *stateLog) note(p *planner.Planner, layout *model.Layout) {
	if !p.NeedsPlanning(layout) || !p.HeardAllDisks(layout) {
		return
	}
	if l.last == nil {
		l.last = map[tlt.DiskID]wire.DiskState{}
	}
	for _, disk := range p.Overview(layout).Disks {
		was, seen := l.last[disk.ID]
		l.last[disk.ID] = disk.State
		switch id := zap.Stringer("disk", disk.ID); {
		case was == disk.State:
		case disk.Problem != "":
			l.log.Warn("a disk is "+string(disk.State), id, zap.String("problem", disk.Problem))
		case seen && was != wire.DiskJoining:
			l.log.Info("a disk is "+string(disk.State), id)
		}
	}
}

func logChanges(log *zap.Logger, old, next *model.Layout) {
	if next.Format > old.Format {
		log.Info("the cluster's format has risen, and older releases can no longer join it", zap.Int("format", next.Format.Number()))
	}
	for _, member := range next.Disks[len(old.Disks):] {
		log.Info("a disk has joined", zap.Stringer("disk", member.ID), zap.String("host", member.Domain.Host), zap.String("path", member.Path))
	}
	for _, table := range next.Tables {
		switch {
		case table.ID == tlt.Hot || old.Table(table.ID) != nil:
		case table.Data > 0:
			log.Info("a cell has been built", zap.Stringer("code", table.Code()))
		default:
			log.Info("a table for blobs has been built", zap.Int("copies", table.Width))
		}
	}
	for _, table := range old.Tables {
		if next.Dropped(table.ID) {
			log.Info("a cell has been dropped", zap.Stringer("code", table.Code()))
		}
	}
	before, hot := old.Table(tlt.Hot), next.Table(tlt.Hot)
	if hot != nil && (before == nil || before.Width != hot.Width || len(before.Rows) != len(hot.Rows)) {
		log.Info("the table has a new shape", zap.Int("copies", hot.Width), zap.Int("rows", len(hot.Rows)))
	}
}
