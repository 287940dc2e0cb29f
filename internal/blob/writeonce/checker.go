package writeonce

import (
	"cmp"
	"context"
	"errors"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/flatstore/flatstore/tlt"
)

// The window is the number of copies that are being checked at once. It is
// large enough that a disk is seldom idle by chance. A waiting copy takes a
// goroutine, but no buffer.
const windowPerDisk, minWindow, maxWindow = 32, 64, 1024

// CheckOptions say what a Checker does.
type CheckOptions struct {
	// Repair rewrites bad copies and shards from the good ones or, if those are
	// too few, from the blob's redundancy in other sites.
	Repair bool
	// Quick asks only whether each copy or shard exists, and reads no data.
	Quick bool
	// Disk, unless it is 0, is the only one whose copies are checked. Others are read only to judge a fault.
	Disk DiskID
}

// A Checker checks many blobs, on all disks at once. It is safe for concurrent
// use. Concurrent calls may share reads, so their contexts must end together.
type Checker struct {
	client  *Client
	options CheckOptions
	lanes   *lanes

	// turn is held while the tracts of one blob enter the window, so that blobs finish in order.
	turn       chan struct{}
	window     *semaphore.Weighted
	windowSize int

	// A stripe has many objects in it, and is read once for all of them.
	intact  intactShards
	stripes recentStripes
}

// NewChecker returns a checker for one pass. All of a client's checkers share
// one memory budget.
func (c *Client) NewChecker(options CheckOptions) *Checker {
	disks := 1
	if layout := c.cluster.Layout(); layout != nil && options.Disk == 0 {
		disks = max(1, len(layout.Holders()))
	}
	size := min(max(windowPerDisk*disks, minWindow), maxWindow)
	return &Checker{
		client: c, options: options, lanes: newLanes(c, disks),
		turn: make(chan struct{}, 1), window: semaphore.NewWeighted(int64(size)), windowSize: size,
	}
}

// Window returns how many small blobs it takes at once to keep the disks busy.
func (k *Checker) Window() int { return k.windowSize }

// ReadBytes returns how much the checker has read from the disks and found intact.
func (k *Checker) ReadBytes() int64 { return k.lanes.readBytes.Load() }

// Check reads every copy or shard of a blob, and repairs them if asked.
// redundancy may be nil.
func (c *Client) Check(ctx context.Context, blob Blob, redundancy *SiteRedundancy, repair bool) ([]Fault, error) {
	return c.NewChecker(CheckOptions{Repair: repair}).Check(ctx, Extent{Blob: blob, Redundancy: redundancy, Length: blob.Size})
}

func (c *Client) checkTract(ctx context.Context, s shape, tract int, redundancy *SiteRedundancy, repair bool) ([]Fault, error) {
	return c.NewChecker(CheckOptions{Repair: repair}).checkTract(ctx, s, tract, redundancy)
}

// Check returns the faults of the tracts or stripes that an extent touches.
func (k *Checker) Check(ctx context.Context, extent Extent) ([]Fault, error) {
	return k.each(ctx, extent, func(s shape, tract int) (*tractCheck, error) {
		if !s.coded() {
			return k.start(ctx, s, tract, func() ([]Fault, error) { return k.checkTract(ctx, s, tract, extent.Redundancy) })
		}
		stripe := s.id(tract, 0)
		if shared := k.stripes.find(stripe); shared != nil {
			return shared, nil
		}
		o, err := k.start(ctx, s, tract, func() ([]Fault, error) { return k.checkTract(ctx, s, tract, extent.Redundancy) })
		k.stripes.add(stripe, o)
		return o, err
	})
}

var errNotIntact = errors.New("not intact")

// Intact reports whether Check would find no fault in a blob. It neither
// reports nor repairs faults, so it is safe on a blob that may be freed
// meanwhile.
func (k *Checker) Intact(ctx context.Context, blob Blob) bool {
	_, err := k.each(ctx, Extent{Blob: blob, Length: blob.Size}, func(s shape, tract int) (*tractCheck, error) {
		return k.start(ctx, s, tract, func() ([]Fault, error) {
			found, err := k.inspectTract(ctx, s, tract)
			if err == nil && found.bad() > 0 {
				err = errNotIntact
			}
			return nil, err
		})
	})
	return err == nil
}

// A tractCheck is the check of one tract or stripe. faults and err are set once
// it is done.
type tractCheck struct {
	done   sync.WaitGroup
	faults []Fault
	err    error
}

// each calls begin for every tract of an extent, and waits for the checks.
// begin returns nil for a tract that needs no reading.
func (k *Checker) each(ctx context.Context, extent Extent, begin func(s shape, tract int) (*tractCheck, error)) (faults []Fault, err error) {
	s, err := k.client.shapeOf(ctx, extent.Blob)
	if err != nil {
		return nil, err
	}
	select {
	case k.turn <- struct{}{}:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	var checks []*tractCheck
	end := min(extent.Offset+extent.Length, s.Size)
	for at := extent.Offset; at < end && err == nil; at += s.stride() - at%s.stride() {
		var o *tractCheck
		o, err = begin(s, int(at/s.stride()))
		if o != nil {
			checks = append(checks, o)
		}
	}
	<-k.turn
	for _, o := range checks {
		o.done.Wait()
		faults, err = append(faults, o.faults...), cmp.Or(err, o.err)
	}
	return faults, cmp.Or(err, ctx.Err())
}

// start waits for room in the window, and runs the check of a tract, unless there is nothing to read.
func (k *Checker) start(ctx context.Context, s shape, tract int, check func() ([]Fault, error)) (*tractCheck, error) {
	row, err := k.client.rows.Row(ctx, s.id(tract, 0))
	if err != nil {
		return nil, err
	}
	copies := 0
	for _, slot := range row.Slots {
		if k.covers(slot) && !k.intact.has(s, tract, slot.Column) {
			copies++
		}
	}
	if copies == 0 {
		return nil, nil
	}
	cost := int64(min(copies, k.windowSize))
	if err := k.window.Acquire(ctx, cost); err != nil {
		return nil, err
	}
	o := new(tractCheck)
	o.done.Go(func() {
		defer k.window.Release(cost)
		o.faults, o.err = check()
	})
	return o, nil
}

// covers reports whether a slot's copy is to be checked. A pending slot's is
// not, since nothing relies on it yet.
func (k *Checker) covers(slot tlt.Slot) bool {
	return !slot.Pending && (k.options.Disk == 0 || slot.Disk == k.options.Disk)
}
