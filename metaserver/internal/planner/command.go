package planner

import (
	"fmt"
	"slices"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// MaxReplicas is the most copies that a cluster keeps.
const MaxReplicas = 8

// Execute returns the layout after an operator's command, or nil if the command
// changes nothing. Its error wraps base.ErrRefused.
func (p *Planner) Execute(layout *model.Layout, command wire.Command) (*model.Layout, error) {
	d := newDraft(layout)
	member, joined := layout.Member(command.Disk)
	var err error
	switch {
	case command.Kind == wire.SetReplicas:
		err = setReplicas(d, command.Replicas)
	case command.Kind == wire.AddTable:
		err = p.addTable(d, command.Replicas)
	case command.Kind == wire.AddCell:
		err = p.addCell(d, command.Code, command.Site)
	case command.Kind == wire.ReplenishCell:
		replenish(d, command.Table, command.Epoch)
	case command.Kind == wire.DrainSite:
		err = p.drainSite(d, command.Site)
	case command.Kind == wire.LoseSite:
		err = p.loseSite(d, command.Site)
	case command.Kind == wire.DropCell:
		err = dropCell(d, command.Table)
	case command.Kind == wire.NameCatalog:
		if d.Catalog == (model.CatalogID{}) {
			d.Catalog, d.changed = command.Catalog, true
		}
	case !slices.Contains([]wire.CommandKind{wire.LoseDisk, wire.DrainDisk, wire.UndrainDisk}, command.Kind):
		err = refuse("unknown command %q", command.Kind)
	case !joined:
		err = refuse("the cluster has no disk %s", command.Disk)
	case command.Kind == wire.LoseDisk:
		lose(d, member)
	case member.Phase == model.Lost:
		err = refuse("disk %s was declared lost: to use it as a new disk, run `flatstore disk wipe PATH`", member.ID)
	case command.Kind == wire.DrainDisk:
		err = p.drain(d, member)
	default:
		undrain(d, member)
	}
	if err != nil {
		return nil, err
	}
	return d.result(), nil
}

func refuse(format string, args ...any) error {
	return fmt.Errorf("%w: %s", base.ErrRefused, fmt.Sprintf(format, args...))
}

func setReplicas(d *draft, replicas int) error {
	hot := d.Table(tlt.Hot)
	switch {
	case replicas == d.Replicas:
		return nil
	case replicas < 1 || replicas > MaxReplicas:
		return refuse("the number of copies must be from 1 to %d", MaxReplicas)
	case hot != nil && replicas < hot.Width:
		return refuse("the cluster keeps %d copies, and that can only be raised", hot.Width)
	case hot != nil && replicas > len(d.Active()):
		return refuse("%d copies need %d disks, and there are %d", replicas, replicas, len(d.Active()))
	}
	d.Replicas, d.changed = replicas, true
	return nil
}

// lose declares a disk lost. This is the only way in which a row can give up
// its last current slot.
func lose(d *draft, member model.Member) {
	if member.Phase == model.Lost {
		return
	}
	member.Phase = model.Lost
	d.setMember(member)
	defer noteDepleted(d)
	for _, table := range d.tables() {
		forSlotsOf(table, member.ID, func(row slots, i int) slots {
			if row[i].Pending {
				return slices.Delete(row, i, i+1)
			}
			if row[i].State != tlt.Away {
				row.enter(i, tlt.Away, d.Epoch)
			}
			return row
		})
	}
}
