package disk

import (
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tractserver/internal/disk/journal"
)

// Format returns the highest cluster format that RaiseFormat has stored, or 0.
func (d *Disk) Format() model.Format { return model.Format(d.format.Load()) }

// RaiseFormat durably notes the cluster's format, so that an older release refuses the disk.
func (d *Disk) RaiseFormat(format model.Format) error {
	if format <= max(d.Format(), model.Format1) {
		return nil
	}
	if err := d.saveSuperblock(func(j *journal.Journal) { j.SetFormat(format) }); err != nil {
		return err
	}
	d.format.Store(int64(format))
	return nil
}

// MarkDamaged durably notes that the disk may lack tracts, for a reason that recovery
// cannot see. Damage reports it even if it cannot be stored.
func (d *Disk) MarkDamaged() error {
	d.damaged.Store(true)
	return d.saveSuperblock(func(j *journal.Journal) { j.SetDamaged(true) })
}

func (d *Disk) saveSuperblock(change func(*journal.Journal)) error {
	if err := d.enter(); err != nil {
		return err
	}
	defer d.calls.Done()
	return d.committer.submit(&request{exclusive: func(c *committer) error {
		change(c.journal)
		return c.journal.Save()
	}})
}
