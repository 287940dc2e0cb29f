// Package mutable is the protocol of mutable blobs: the client that reads and
// writes their tracts, and the primary that changes their metadata.
// docs/reference/library.md explains why it is safe.
package mutable

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/blob/rows"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/view"
	"github.com/flatstore/flatstore/tlt"
)

// Test for these with errors.Is. Package fds says what each means.
var (
	ErrNotExist       = errors.New("no such blob")
	ErrExist          = errors.New("the blob exists")
	ErrOutOfRange     = errors.New("out of range")
	ErrOutcomeUnknown = errors.New("the outcome is unknown")
	ErrLost           = rows.ErrLost
)

// A Client is safe for concurrent use.
type Client struct {
	replicas
	cluster   *view.View
	patience  time.Duration
	transfers *semaphore.Weighted
	patches   batcher[tract, patch, struct{}]
}

// NewClient returns a client that has at most limit transfers in flight, and
// gives up on each after patience.
func NewClient(cluster *view.View, patience time.Duration, limit int) *Client {
	c := &Client{
		replicas: replicas{rows.New(cluster, patience), new(buffer.Pool)},
		cluster:  cluster, patience: patience, transfers: semaphore.NewWeighted(int64(limit)),
	}
	c.patches.run = c.applyPatches
	return c
}

// A tract is a data tract of one life of a blob.
type tract struct {
	id   model.TractID
	life model.Life
}

// transfer waits its turn, and then makes attempts on a tract's row.
func (c *Client) transfer(ctx context.Context, verb string, id model.TractID, attempt func(context.Context, tlt.Row) error) error {
	if c.transfers.Acquire(ctx, 1) != nil {
		return context.Cause(ctx)
	}
	defer c.transfers.Release(1)
	return c.rows.Retry(ctx, verb, id, func(row tlt.Row) (bool, error) {
		// A server whose disk hangs still answers the wire's pings.
		ctx, cancel := context.WithTimeout(ctx, c.patience)
		defer cancel()
		err := attempt(ctx, row)
		return isFinal(err), err
	})
}

// isFinal reports whether trying again cannot help.
func isFinal(err error) bool {
	for _, final := range []error{ErrNotExist, ErrLost, base.ErrFull, base.ErrNewerFormat, base.ErrRefused} {
		if errors.Is(err, final) {
			return true
		}
	}
	return false
}
