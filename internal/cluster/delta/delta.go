// Package delta encodes what has changed in a layout since an epoch. The same
// records bring a client up to date and keep the layout in the metaserver's store.
//
// Every row and member carries the epoch of its last change, so the difference
// from any earlier layout can be read off the current one.
package delta

import (
	"fmt"
	"slices"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/codec"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

const recordVersion = 1

// Encode returns the changes after an epoch. It returns the whole layout if the
// epoch is 0, or is from before a restore, which may have undone changes.
func Encode(layout *model.Layout, since tlt.Epoch) ([]byte, error) {
	if model.IncarnationOf(since) != model.IncarnationOf(layout.Epoch) {
		since = 0
	}
	e := codec.NewEncoder(recordVersion)
	e.ID(1, layout.Cluster)
	e.Uint(2, uint64(since))
	e.Uint(3, uint64(layout.Epoch))
	e.Int(4, int64(layout.Replicas))
	for _, member := range layout.Disks {
		if member.Version > since {
			e.Group(5, func() { writeMember(e, member) })
		}
	}
	e.Uint(8, uint64(layout.LastTable))
	e.ID(10, layout.Catalog)
	if layout.Format > model.Format1 {
		e.Int(12, int64(layout.Format))
	}
	for _, table := range layout.Tables {
		// Every table but the hot one is named, so one that is not has been dropped.
		if table.ID != tlt.Hot {
			e.Uint(9, uint64(table.ID))
		}
		if depleted := layout.Depleted[table.ID]; depleted != 0 {
			e.Group(11, func() { writeDepleted(e, table.ID, depleted) })
		}
		if table.Epoch > since {
			if err := writeTable(e, table, since); err != nil {
				return nil, fmt.Errorf("encode table %d: %w", table.ID, err)
			}
		}
	}
	return e.Record(), nil
}

// writeTable writes the rows that have changed, or the whole table if most have. A
// change of the table's length or width changes every row.
func writeTable(e *codec.Encoder, table *tlt.Table, since tlt.Epoch) error {
	changed := &tlt.Share{Table: table.ID, Epoch: table.Epoch, Width: table.Width, Data: table.Data, Length: len(table.Rows), Rows: map[int]tlt.Row{}}
	for i, row := range table.Rows {
		if row.Version > since {
			changed.Rows[i] = row
		}
		if 4*len(changed.Rows) > len(table.Rows) {
			whole, err := table.MarshalBinary()
			e.Bytes(6, whole)
			return err
		}
	}
	rows, err := changed.MarshalBinary()
	e.Bytes(7, rows)
	return err
}

// Apply returns a copy of the layout have, with a record's changes applied. Have may be nil.
func Apply(have *model.Layout, record []byte) (*model.Layout, error) {
	if have == nil {
		have = &model.Layout{}
	}
	next := &model.Layout{Disks: slices.Clone(have.Disks), Tables: slices.Clone(have.Tables)}
	var since tlt.Epoch
	var members []model.Member
	var named []tlt.TableID
	var changes []func() error
	d := codec.NewDecoder(record, recordVersion)
	for d.Next() {
		switch d.Field() {
		case 1:
			next.Cluster = d.ID()
		case 2:
			since = tlt.Epoch(d.Uint())
		case 3:
			next.Epoch = tlt.Epoch(d.Uint())
		case 4:
			next.Replicas = int(d.Int())
		case 5:
			members = append(members, readMember(&d))
		case 6:
			data := d.Bytes()
			changes = append(changes, func() error { return setTable(next, data) })
		case 7:
			data := d.Bytes()
			changes = append(changes, func() error { return setRows(next, data) })
		case 8:
			next.LastTable = tlt.TableID(d.Uint())
		case 9:
			named = append(named, tlt.TableID(d.Uint()))
		case 10:
			next.Catalog = d.ID()
		case 11:
			readDepleted(&d, next)
		case 12:
			next.Format = model.Format(d.Int())
		default:
			d.Unknown()
		}
	}
	switch {
	case d.Err() != nil:
		return nil, fmt.Errorf("decode the layout: %w", d.Err())
	case next.Format > model.NewestFormat:
		return nil, fmt.Errorf("the cluster is at format %d, and this release reads %d: %w", next.Format, model.NewestFormat, base.ErrNewerFormat)
	case since == 0:
		next.Disks, next.Tables = nil, nil
	case since != have.Epoch || next.Cluster != have.Cluster:
		return nil, fmt.Errorf("changes since epoch %d do not fit a layout of epoch %d: %w", since, have.Epoch, base.ErrCorrupt)
	}
	setMembers(next, members)
	for _, change := range changes {
		if err := change(); err != nil {
			return nil, fmt.Errorf("decode the layout: %w", err)
		}
	}
	for _, id := range named {
		// A table that seemed to be dropped would have its tracts deleted.
		if next.Table(id) == nil || id == tlt.Hot {
			return nil, fmt.Errorf("the layout lacks table %d: %w", id, base.ErrCorrupt)
		}
	}
	next.Tables = slices.DeleteFunc(next.Tables, func(table *tlt.Table) bool { return table.ID != tlt.Hot && !slices.Contains(named, table.ID) })
	return next, nil
}

func setMembers(layout *model.Layout, changed []model.Member) {
	position := make(map[tlt.DiskID]int, len(layout.Disks))
	for i, member := range layout.Disks {
		position[member.ID] = i
	}
	for _, member := range changed {
		if i, ok := position[member.ID]; ok {
			layout.Disks[i] = member
		} else {
			position[member.ID], layout.Disks = len(layout.Disks), append(layout.Disks, member)
		}
	}
}

func setTable(layout *model.Layout, data []byte) error {
	table := new(tlt.Table)
	if err := table.UnmarshalBinary(data); err != nil {
		return err
	}
	if i := slices.Index(layout.Tables, layout.Table(table.ID)); i >= 0 {
		layout.Tables[i] = table
	} else {
		layout.Tables = append(layout.Tables, table)
	}
	return nil
}

func setRows(layout *model.Layout, data []byte) error {
	var changed tlt.Share
	if err := changed.UnmarshalBinary(data); err != nil {
		return err
	}
	old := layout.Table(changed.Table)
	if old == nil || old.Width != changed.Width || old.Data != changed.Data || len(old.Rows) != changed.Length {
		return fmt.Errorf("rows do not fit table %d: %w", changed.Table, base.ErrCorrupt)
	}
	table := &tlt.Table{ID: old.ID, Epoch: changed.Epoch, Width: old.Width, Data: old.Data, Rows: slices.Clone(old.Rows)}
	for i, row := range changed.Rows {
		table.Rows[i] = row
	}
	layout.Tables[slices.Index(layout.Tables, old)] = table
	return nil
}
