package writeonce

import (
	"context"
	"errors"
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// byColumn is what a write sends: one tract for all columns, or a shard for each.
type byColumn []*model.Tract

func (b byColumn) of(slot tlt.Slot) *model.Tract { return b[int(slot.Column)%len(b)] }

// writeTract returns once every slot of the tract's row that is not away has it
// durably, all at one version of the row, and those slots are a majority. In a
// cell they must be all the columns.
func (c *Client) writeTract(ctx context.Context, tracts byColumn) error {
	return c.rows.Retry(ctx, "write", tracts[0].ID, func(row tlt.Row) (bool, error) {
		err := c.writeRow(ctx, tracts, row)
		return errors.Is(err, ErrFull), err
	})
}

func (c *Client) writeRow(ctx context.Context, tracts byColumn, row tlt.Row) error {
	if len(tracts) > 1 && slices.ContainsFunc(row.Slots[:len(tracts)], func(slot tlt.Slot) bool { return slot.State == tlt.Away }) {
		return errors.New("one of its disks is away")
	}
	return c.rows.WriteAll(ctx, tracts[0].ID, row, func(ctx context.Context, slot tlt.Slot) error {
		return c.rows.WriteSlot(ctx, slot.Disk, tracts.of(slot), wire.WriteOptions{Version: row.Version})
	})
}
