package objects

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/jobs"
	"github.com/flatstore/flatstore/internal/object/places"
)

// A collector frees the hot copies and volumes in the catalog's queue of released places. It frees a place once
// the grace period has passed, no read pins it, and the catalog's backup includes its release. It deletes the
// tracts first and the queue's entry last, so a crash in between, or a second collector, only repeats a delete.
type collector struct {
	*Store
	// lease lasts as long as the grace period, so observing it also tells which releases are that old.
	lease *jobs.Lease

	// A blob stays in the queue while one of its disks is away, perhaps for days. To avoid retrying
	// it all the time, the next shortPasses passes look only at the blobs released after tried.
	tried       catalog.Revision
	shortPasses int
	// stuck is the failure of the last pass over the whole queue. The short passes keep reporting it.
	stuck error
}

// One short pass is made for every blobsPerShortPass blobs left in the queue, up to maxShortPasses.
const blobsPerShortPass, maxShortPasses = 1000, 60

func newCollector(s *Store) *collector {
	return &collector{Store: s, lease: jobs.NewLease(s.catalog, "collector", s.catalog.NewGraceTracker(s.config.Grace))}
}

func (c *collector) collect(ctx context.Context) error {
	aged, err := c.lease.Observe(ctx)
	if err != nil || aged == 0 {
		return err
	}
	// Any read of a blob that was released before aged has had a whole grace period in which to pin it.
	pinned, err := c.pinned(ctx, aged)
	if err != nil {
		return err
	}
	due, err := c.catalog.BackedUp(ctx, aged)
	if err != nil {
		return err
	}
	after := c.tried
	c.shortPasses--
	if c.shortPasses < 0 {
		after = 0
	}
	var failure error
	left := 0
	err = c.catalog.Released(ctx, after, due, func(blobs []catalog.Place) error {
		blobs = slices.DeleteFunc(blobs, func(blob catalog.Place) bool { return pinned[blob.ID] })
		if len(blobs) == 0 {
			return nil
		}
		if err := c.lease.Take(ctx); err != nil {
			return err
		}
		// A disk that fails must not keep the later batches from the others.
		deleteCtx, cancel := context.WithTimeout(ctx, DefaultGrace)
		defer cancel()
		gone, err := c.blobs.Delete(deleteCtx, convert(blobs, places.Blob)...)
		left += len(blobs) - len(gone)
		if err != nil {
			failure = err
		}
		return c.catalog.Forget(ctx, convert(gone, places.Of))
	})
	if errors.Is(err, jobs.ErrLeaseHeld) {
		return err
	}
	c.tried = due
	if after == 0 {
		c.shortPasses, c.stuck = min(left/blobsPerShortPass, maxShortPasses), failure
	}
	return errors.Join(cmp.Or(failure, c.stuck), err)
}

// pinned returns the blobs that reads hold, and drops the pins of gateways that
// have stopped renewing them.
func (c *collector) pinned(ctx context.Context, aged catalog.Revision) (map[catalog.BlobID]bool, error) {
	pins, err := c.catalog.Pins(ctx)
	if err != nil {
		return nil, err
	}
	// This process knows its own reads, even if it has stalled and not pinned them.
	pinned := c.reads.blobs(0)
	for _, pin := range pins {
		if pin.Renewed <= aged {
			if dropped, err := c.catalog.DropPin(ctx, pin); err != nil {
				return nil, err
			} else if dropped {
				continue
			}
		}
		for _, id := range pin.Blobs {
			pinned[id] = true
		}
	}
	return pinned, nil
}
