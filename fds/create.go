package fds

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/blob/mutable"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// CreateOptions describe a new blob. The zero value is good.
type CreateOptions struct {
	// GUID is drawn at random if it is zero.
	GUID GUID
	// Replicas is the number of copies of the blob's data. If 0, it is the
	// cluster's default.
	Replicas int
}

// Create makes an empty blob. The GUID of a deleted one may be used again.
func (c *Client) Create(ctx context.Context, options CreateOptions) (*Blob, error) {
	if options.GUID == (GUID{}) {
		_, _ = rand.Read(options.GUID[:]) // It cannot fail.
	}
	return within(ctx, c.open, func(ctx context.Context) (*Blob, error) {
		table, err := c.tableOf(ctx, options.Replicas)
		if err != nil {
			return nil, err
		}
		blob, err := c.blobs.Create(ctx, options.GUID, table)
		if err != nil {
			return nil, err
		}
		return c.handle(blob), nil
	})
}

// tableOf returns the table that keeps so many copies, and has it built if need be.
func (c *Client) tableOf(ctx context.Context, replicas int) (tlt.TableID, error) {
	switch hot := c.cluster.Layout().Table(tlt.Hot); {
	case replicas < 0:
		return 0, fmt.Errorf("%d replicas: %w", replicas, ErrReplicas)
	case replicas == 0 || hot != nil && hot.Width == replicas:
		return tlt.Hot, nil
	}
	if table := c.cluster.Layout().Replicated(replicas); table != nil {
		return table.ID, nil
	}
	err := c.cluster.Metaserver().Execute(ctx, wire.Command{Kind: wire.AddTable, Replicas: replicas})
	if errors.Is(err, base.ErrRefused) {
		return 0, fmt.Errorf("%w: %w", ErrReplicas, err)
	} else if err != nil {
		return 0, err
	}
	layout, err := c.cluster.Refresh(ctx)
	if err != nil {
		return 0, err
	}
	if table := layout.Replicated(replicas); table != nil {
		return table.ID, nil
	}
	return 0, fmt.Errorf("the cluster has no table of %d copies yet: %w", replicas, ErrUnavailable)
}

// Open opens the blob that has a GUID now. If that blob is deleted and the GUID
// is used again, the handle does not refer to the new blob.
func (c *Client) Open(ctx context.Context, guid GUID) (*Blob, error) {
	return within(ctx, c.open, func(ctx context.Context) (*Blob, error) {
		blob, err := c.blobs.Open(ctx, guid)
		if err == nil && c.cluster.Layout().Table(blob.Table) == nil {
			_, err = c.cluster.Refresh(ctx)
		}
		if err != nil {
			return nil, err
		}
		return c.handle(blob), nil
	})
}

func (c *Client) handle(blob *mutable.Blob) *Blob {
	b := &Blob{client: c, blob: blob}
	b.open, b.close = context.WithCancel(c.open)
	return b
}

// Delete removes a blob for good. Disks that are away free their part later.
func (c *Client) Delete(ctx context.Context, guid GUID) error {
	_, err := within(ctx, c.open, func(ctx context.Context) (struct{}, error) { return struct{}{}, c.blobs.Delete(ctx, guid) })
	return err
}
