package disk

import (
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
)

// A pin keeps a tract's blocks from being reused while it is being read.
//
// The race that it prevents: a reader looks up a tract's blocks, the tract is
// deleted, a write or a hole punch takes the blocks, and the reader reports
// corruption that is not there. So a reader pins the tract, keyed by its first
// block, and the last reader of a deleted tract frees its blocks.
type pin struct {
	readers int
	removed bool
}

func (d *Disk) pin(id model.TractID) (format.Tract, bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	t, ok := d.index.Get(id)
	if ok && t.Length > 0 {
		first := t.Extent(0).Start
		d.pins[first] = pin{readers: d.pins[first].readers + 1}
	}
	return t, ok
}

func (d *Disk) unpin(t *format.Tract) {
	if t.Length == 0 {
		return
	}
	first := t.Extent(0).Start
	d.mu.Lock()
	p := d.pins[first]
	p.readers--
	if p.readers > 0 {
		d.pins[first] = p
	} else {
		delete(d.pins, first)
	}
	d.mu.Unlock()
	if p.readers == 0 && p.removed {
		d.release(t.AppendExtents(nil))
	}
}

// apply makes a durable batch visible, and releases the blocks that it frees.
func (d *Disk) apply(records []format.Record, position int64) {
	var freed []format.Extent
	d.mu.Lock()
	for i := range records {
		r := &records[i]
		if r.Type == format.Put || r.Type == format.Delete {
			freed = d.appendUnpinned(freed, r.Tract.ID)
		}
		d.index.Apply(r, position)
	}
	d.mu.Unlock()
	d.release(freed)
}

// appendUnpinned appends the blocks of a tract that is being deleted or
// replaced. If the tract is pinned, its last reader frees them instead.
func (d *Disk) appendUnpinned(freed []format.Extent, id model.TractID) []format.Extent {
	if info, ok := d.index.Stat(id); !ok || info.Length == 0 {
		return freed
	}
	t, _ := d.index.Get(id)
	first := t.Extent(0).Start
	if p, pinned := d.pins[first]; pinned {
		d.pins[first] = pin{readers: p.readers, removed: true}
		return freed
	}
	return t.AppendExtents(freed)
}

func (d *Disk) release(extents []format.Extent) {
	if len(extents) == 0 {
		return
	}
	d.space.Release(extents)
	select {
	case d.freed <- struct{}{}:
	default:
	}
}

// trimAfterReleases returns a file's free blocks to its file system.
func (d *Disk) trimAfterReleases() {
	for {
		select {
		case <-d.freed:
		case <-d.closing:
			return
		}
		d.space.StartTrimPeriod()
		select {
		case <-time.After(d.tuning.idleDelay):
			d.trim()
		case <-d.closing:
			return
		}
	}
}

func (d *Disk) trim() { d.reportPunch(d.space.Trim()) }

// reportPunch only logs: blocks that stay in the file are still there for new tracts.
func (d *Disk) reportPunch(err error) {
	if err != nil && !errors.Is(err, errors.ErrUnsupported) && !errors.Is(err, base.ErrDiskFailed) {
		d.logger.Warn("could not return free space to the file system", zap.Error(err))
	}
}
