package planner

import (
	"fmt"
	"math"
	"slices"

	"github.com/flatstore/flatstore/tlt"
)

func addCell(d *draft, code tlt.Code) error {
	hot := d.Table(tlt.Hot)
	switch {
	case d.Cell(code) != nil:
		return nil
	case hot == nil:
		return refuse("the cluster has no table yet")
	case d.LastTable == math.MaxUint16:
		return refuse("every table id has been used")
	}
	if err := code.Fits(d.Active(), hot.Width); err != nil {
		return refuse("%v", err)
	}
	id := max(d.LastTable, tlt.Hot) + 1
	cell, err := tlt.Build(tlt.Spec{ID: id, Epoch: d.Epoch, Width: code.Width(), Data: code.Data, Disks: d.Active(), Seed: seed(d.Layout)})
	if err != nil {
		return fmt.Errorf("build a cell of %s: %w", code, err)
	}
	d.Tables, d.LastTable, d.changed = append(d.Tables, cell), id, true
	return nil
}

func dropCell(d *draft, id tlt.TableID) error {
	cell := d.Table(id)
	switch {
	case d.Dropped(id):
		return nil
	case cell == nil || cell.Data == 0:
		return refuse("table %d is not a cell", id)
	}
	d.Tables, d.changed = slices.DeleteFunc(d.Tables, func(table *tlt.Table) bool { return table == cell }), true
	return nil
}
