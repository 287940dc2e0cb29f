package writeonce

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// A Code is an erasure code, such as 10+4.
type Code = tlt.Code

// ErrNoCode means that no erasure code suits the cluster, or not the one asked for.
var ErrNoCode = tlt.ErrNoCode

// An Epoch is a version of the cluster's tables.
type Epoch = tlt.Epoch

// A Cell is a table, within one site, whose blobs are erasure-coded. Write, Read,
// Check and Delete work on those as on any other.
type Cell struct {
	Table TableID
	Code  Code
	Site  string
	// Fits reports whether the code still suits the disks that are to stay, with a cell in this site.
	Fits bool
	// Depleted, unless it is 0, is the epoch at which the cell lost stripes that
	// have yet to be restored from other sites.
	Depleted Epoch
	// Whole reports whether all its slots are current, and its site is within reach.
	Whole bool
	// Weight is the total weight of the disks in the cell's site.
	Weight float64
}

// Cells returns the cluster's cells.
func (c *Client) Cells(ctx context.Context) ([]Cell, error) {
	layout, err := c.survey(ctx)
	if err != nil {
		return nil, err
	}
	var cells []Cell
	for _, table := range layout.Tables {
		if table.Data > 0 {
			cells = append(cells, layout.describe(table))
		}
	}
	return cells, nil
}

// A surveyed layout also knows which disks are down. The tables alone do not
// show that: a cell that loses too many disks at once keeps their slots
// current, so that nothing needs copying when they return.
type surveyed struct {
	*model.Layout
	down map[tlt.DiskID]bool
}

// survey fetches the layout. It asks which disks are down only if there are
// several sites, since otherwise there is no other cell to choose.
func (c *Client) survey(ctx context.Context) (surveyed, error) {
	layout, err := c.cluster.Refresh(ctx)
	if err != nil || tlt.WidestLevel(layout.Holders()) < tlt.SiteLevel {
		return surveyed{Layout: layout}, err
	}
	overview, err := c.cluster.Metaserver().Overview(ctx)
	if err != nil {
		return surveyed{}, err
	}
	down := map[tlt.DiskID]bool{}
	for _, disk := range overview.Disks {
		down[disk.ID] = disk.State == wire.DiskAway || disk.State == wire.DiskFailed
	}
	return surveyed{layout, down}, nil
}

// lacks reports whether any column of a cell is on a disk that is down, or is
// in one of the given states.
func (layout surveyed) lacks(cell *tlt.Table, states ...tlt.SlotState) bool {
	return slices.ContainsFunc(cell.Rows, func(row tlt.Row) bool {
		return slices.ContainsFunc(row.Slots[:cell.Width], func(slot tlt.Slot) bool {
			return layout.down[slot.Disk] || slices.Contains(states, slot.State)
		})
	})
}

func (layout surveyed) describe(table *tlt.Table) Cell {
	cell := Cell{
		Table: table.ID, Code: table.Code(), Site: layout.SiteOf(table),
		Fits: layout.Suits(table, layout.Active()), Depleted: layout.Depleted[table.ID],
		Whole: !layout.lacks(table, tlt.Away, tlt.Filling),
	}
	for _, disk := range model.InSite(layout.Active(), cell.Site) {
		cell.Weight += float64(disk.Weight)
	}
	return cell
}

// BestCode returns the code for new blobs, and the sites that it fits. It is want,
// or if that is zero, the widest that fits.
func (c *Client) BestCode(ctx context.Context, want Code) (code Code, sites []string, err error) {
	layout, err := c.cluster.Refresh(ctx)
	code = want
	switch {
	case err != nil:
	case layout.Table(Hot) == nil:
		err = fmt.Errorf("the cluster has no table yet: %w", ErrUnavailable)
	case want == Code{}:
		code, err = tlt.ChooseCode(layout.Active(), layout.Table(Hot).Width)
	}
	if err == nil {
		sites, err = code.Sites(layout.Active(), layout.Table(Hot).Width)
	}
	return code, sites, err
}

// An Opening lists the cells that can take a new blob, as of an epoch.
type Opening struct {
	Epoch Epoch
	Cells []Cell
	// Copies is how many of them the blob must be in: two, where there are several sites.
	Copies int
}

// OpenCells returns the cells of a code that can take a new blob. It first has
// a cell built in each site that fits the code and has none. Its error wraps
// ErrUnavailable while a blob would be less safe there than in the hot table,
// or ErrNoCode if the code no longer fits.
func (c *Client) OpenCells(ctx context.Context, code Code) (Opening, error) {
	_, sites, err := c.BestCode(ctx, code)
	if err != nil {
		return Opening{}, err
	}
	var closed []error
	for _, site := range sites {
		if c.cluster.Layout().Cell(code, site) == nil {
			closed = append(closed, c.cluster.Metaserver().Execute(ctx, wire.Command{Kind: wire.AddCell, Code: code, Site: site}))
		}
	}
	layout, err := c.survey(ctx)
	if err != nil {
		return Opening{}, err
	}
	opening := Opening{Epoch: layout.Epoch, Copies: min(2, len(sites))}
	for _, site := range sites {
		if err := layout.checkOpen(code, site, len(sites) > 1); err != nil {
			closed = append(closed, err)
		} else {
			opening.Cells = append(opening.Cells, layout.describe(layout.Cell(code, site)))
		}
	}
	if len(opening.Cells) < opening.Copies {
		return Opening{}, errors.Join(closed...)
	}
	return opening, nil
}

func (layout surveyed) checkOpen(code Code, site string, several bool) error {
	name, level := fmt.Sprintf("the %s cell", code), layout.Table(Hot).Survives(layout.Holders())
	if several {
		name, level = fmt.Sprintf("%s of site %q", name, site), tlt.WidestLevel(model.InSite(layout.Active(), site))
	}
	switch cell := layout.Cell(code, site); {
	case cell == nil:
		return fmt.Errorf("%s is not there: %w", name, ErrUnavailable)
	case layout.Depleted[cell.ID] != 0:
		return fmt.Errorf("%s is yet to be restored: %w", name, ErrUnavailable)
	case layout.lacks(cell, tlt.Away):
		return fmt.Errorf("a disk of %s is away, and a new volume needs all: %w", name, ErrUnavailable)
	case cell.Survives(layout.Holders()) < level:
		return fmt.Errorf("%s would not yet survive the loss of a %s: %w", name, level, ErrUnavailable)
	}
	return nil
}

// MarkRestored says that a depleted cell has got back all that other sites could give it.
func (c *Client) MarkRestored(ctx context.Context, cell Cell) error {
	return c.cluster.Metaserver().Execute(ctx, wire.Command{Kind: wire.ReplenishCell, Table: cell.Table, Epoch: cell.Depleted})
}

// DropCell takes a cell out of the cluster, and deletes whatever is in it.
func (c *Client) DropCell(ctx context.Context, table TableID) error {
	if _, err := c.layoutForDelete(ctx); err != nil {
		return err
	}
	return c.cluster.Metaserver().Execute(ctx, wire.Command{Kind: wire.DropCell, Table: table})
}
