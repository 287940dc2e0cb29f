package disk

import (
	"github.com/flatstore/flatstore/internal/cluster/model"
)

// Markers returns up to limit of the markers for lost tracts (kind model.Ruined),
// chosen at random, and their total number.
func (d *Disk) Markers(limit int) (ids []model.TractID, total int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.index.Markers(limit)
}

// Unreadable returns a bounded number of the tracts that the device has failed to read in this run.
func (d *Disk) Unreadable() []model.TractID {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.index.Unreadable()
}

// ForgetUnreadable takes a tract out of Unreadable, until a read of it fails again.
func (d *Disk) ForgetUnreadable(id model.TractID) { d.setUnreadable(id, false) }

func (d *Disk) setUnreadable(id model.TractID, unreadable bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.index.SetUnreadable(id, unreadable)
}

// WouldReplace reports whether a write of a tract would take the place of another. It may be
// called only from WriteOptions.Admit. Unlike Stat, it sees the changes that are ahead in the same batch.
func (d *Disk) WouldReplace(id model.TractID) bool {
	_, held := d.committer.batch.stat(id)
	return held
}
