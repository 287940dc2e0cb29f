package writeonce

import (
	"context"
	"fmt"

	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
)

// A Code is an erasure code, such as 10+4.
type Code = tlt.Code

// ErrNoCode means that no erasure code suits the cluster, or not the one asked for.
var ErrNoCode = tlt.ErrNoCode

// A Cell is a table whose blobs are erasure-coded. Write, Read, Check and Delete
// work on those as on any other.
type Cell struct {
	Table TableID
	Code  Code
	// Fits reports whether the code still suits the disks that are to stay.
	Fits bool
}

// Cells returns the cluster's cells.
func (c *Client) Cells(ctx context.Context) ([]Cell, error) {
	layout, err := c.cluster.Refresh(ctx)
	if err != nil {
		return nil, err
	}
	var cells []Cell
	for _, table := range layout.Tables {
		if code := table.Code(); table.Data > 0 {
			cells = append(cells, Cell{table.ID, code, code.Fits(layout.Active(), layout.Table(Hot).Width) == nil})
		}
	}
	return cells, nil
}

// BestCode returns the code for new blobs: want if that fits, or if it is zero,
// the widest that does.
func (c *Client) BestCode(ctx context.Context, want Code) (Code, error) {
	layout, err := c.cluster.Refresh(ctx)
	switch {
	case err != nil:
		return Code{}, err
	case layout.Table(Hot) == nil:
		return Code{}, fmt.Errorf("the cluster has no table yet: %w", ErrUnavailable)
	case want == Code{}:
		return tlt.ChooseCode(layout.Active(), layout.Table(Hot).Width)
	}
	return want, want.Fits(layout.Active(), layout.Table(Hot).Width)
}

// OpenCell returns the cell of a code, and has one built if there is none. Its
// error wraps ErrUnavailable while a blob would be less safe there than in the hot
// table, or ErrNoCode if the code has ceased to fit.
func (c *Client) OpenCell(ctx context.Context, code Code) (TableID, error) {
	if err := c.cluster.Metaserver().Execute(ctx, wire.Command{Kind: wire.AddCell, Code: code}); err != nil {
		return 0, err
	}
	layout, err := c.cluster.Refresh(ctx)
	if err != nil {
		return 0, err
	}
	cell := layout.Cell(code)
	if cell == nil {
		return 0, fmt.Errorf("the cell of %s has just been dropped: %w", code, ErrUnavailable)
	}
	if err := code.Fits(layout.Active(), layout.Table(Hot).Width); err != nil {
		return 0, err
	}
	for _, row := range cell.Rows {
		if !allPresent(row, cell.Width) {
			return 0, fmt.Errorf("a disk of the %s cell is away, and a new volume needs all: %w", code, ErrUnavailable)
		}
	}
	if hot := layout.Table(Hot).Survives(layout.Holders()); cell.Survives(layout.Holders()) < hot {
		return 0, fmt.Errorf("the %s cell would not yet survive the loss of a %s: %w", code, hot, ErrUnavailable)
	}
	return cell.ID, nil
}

// DropCell takes a cell out of the cluster, and deletes whatever is in it.
func (c *Client) DropCell(ctx context.Context, table TableID) error {
	return c.cluster.Metaserver().Execute(ctx, wire.Command{Kind: wire.DropCell, Table: table})
}

func allPresent(row tlt.Row, width int) bool {
	for _, slot := range row.Slots[:width] {
		if slot.State == tlt.Away {
			return false
		}
	}
	return true
}
