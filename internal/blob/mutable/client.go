// Package mutable is the protocol of mutable blobs: the client that reads and
// writes their tracts, and the primary that changes their metadata.
// docs/internals/mutable-blobs.md explains why it is safe.
//
// Three terms recur:
//
//   - A life is one use of a GUID, from create to delete. Lives are numbered, so that the
//     tracts of a deleted blob are never read as those of a new blob with the same GUID.
//   - A stamp orders the writes of a tract: by life, then by the row's version, then by a
//     counter. A disk keeps the write with the highest stamp.
//   - The primary is the disk that applies a blob's creates, extends and deletes, in order.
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
	timeout   time.Duration
	transfers *semaphore.Weighted
	patches   batcher[tract, patch, struct{}]
}

// NewClient returns a client that has at most limit transfers in flight, and
// gives up on each after patience.
func NewClient(cluster *view.View, timeout time.Duration, limit int) *Client {
	c := &Client{
		replicas: replicas{rows.New(cluster, timeout), new(buffer.Pool)},
		cluster:  cluster, timeout: timeout, transfers: semaphore.NewWeighted(int64(limit)),
	}
	c.patches.run = c.applyPatches
	return c
}

// A tract is a data tract of one life of a blob.
type tract struct {
	id   model.TractID
	life model.Life
}

// transfer waits until the client is below its limit of transfers, and then retries attempt on the tract's row.
func (c *Client) transfer(ctx context.Context, verb string, id model.TractID, attempt func(context.Context, tlt.Row) error) error {
	if c.transfers.Acquire(ctx, 1) != nil {
		return context.Cause(ctx)
	}
	defer c.transfers.Release(1)
	return c.rows.Retry(ctx, verb, id, func(row tlt.Row) (bool, error) {
		// Each attempt needs a timeout of its own: a server whose disk hangs still answers pings, so the connection stays up.
		ctx, cancel := context.WithTimeout(ctx, c.timeout)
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
