// Package rows is what the clients of write-once and of mutable blobs share:
// finding a tract's row (rows.go), writing to all its disks (write.go), and
// retrying when the row changes (retry.go).
package rows

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/view"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// ErrLost means that every disk that should have some bytes has answered that it
// lacks them, or that they fail their checksum.
var ErrLost = errors.New("no intact copy")

// A Client is safe for concurrent use.
type Client struct {
	// Loads counts what Call has in flight.
	Loads view.Loads
	// WithoutFailureReports reports a disk to the metaserver only if it is slow
	// to answer, and not if it is unreachable or failed. It is for writes that
	// can wait for a disk that is still starting.
	WithoutFailureReports bool

	cluster *view.View
	timeout time.Duration
}

// New returns a client that gives up on a tract after timeout.
func New(cluster *view.View, timeout time.Duration) *Client {
	return &Client{cluster: cluster, timeout: timeout}
}

// Row returns a tract's row from the cached layout. It asks the metaserver only
// if that layout lacks the tract's table.
func (c *Client) Row(ctx context.Context, id model.TractID) (tlt.Row, error) {
	if row, err := rowIn(c.cluster.Layout(), id); err == nil {
		return row, nil
	}
	return c.FreshRow(ctx, id)
}

// FreshRow returns a tract's row as the metaserver has it.
func (c *Client) FreshRow(ctx context.Context, id model.TractID) (tlt.Row, error) {
	layout, err := c.cluster.Refresh(ctx)
	if err != nil {
		return tlt.Row{}, err
	}
	return rowIn(layout, id)
}

func rowIn(layout *model.Layout, id model.TractID) (tlt.Row, error) {
	if layout != nil {
		if row, ok := layout.Row(id); ok {
			return row, nil
		}
	}
	return tlt.Row{}, fmt.Errorf("the cluster has no table %d yet: %w", id.Table, base.ErrUnavailable)
}

// Call runs a request against a disk's server, and counts its bytes in Loads
// meanwhile.
func (c *Client) Call(disk tlt.DiskID, bytes int, request func(wire.Disk) error) error {
	server, err := c.cluster.Disk(disk)
	if err == nil {
		done := c.Loads.Begin(disk, bytes)
		err = request(server)
		done()
	}
	if err != nil {
		return fmt.Errorf("disk %s: %w", disk, err)
	}
	return nil
}
