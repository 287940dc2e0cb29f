package mutable

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/internal/base/inorder"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// maxListings is how many disks are listed at once.
const maxListings = 16

// A SliceReader paces the reads of a check, and lends them memory.
type SliceReader interface {
	// Window returns how many tracts to check at once.
	Window() int
	// ReadSlices splits length, a whole number of chunks, into slices, and calls read with a buffer for each.
	ReadSlices(ctx context.Context, disk tlt.DiskID, length int, read func(ctx context.Context, server wire.Disk, offset int, buf []byte) error) error
}

// A Check says which copies of mutable blobs to check, and where to report the results.
type Check struct {
	// Repair rewrites bad copies from a good one. Quick compares their stamps, and reads no data.
	Repair, Quick bool
	// Disk, unless it is 0, is the only one whose copies are checked.
	Disk   tlt.DiskID
	Reader SliceReader
	From   Position
	// Report is called for each tract, never concurrently. Reached is called between reports, when everything
	// before a position has been reported and nothing after it has.
	Report  func(Finding) error
	Reached func(Position)
}

// A Position is how far a check has come. The zero value is the start. It is stored as JSON.
type Position struct {
	Begun bool
	// Left has the next page of each disk that has more.
	Left []Cursor
	// Unlisted are the disks that did not answer. A tract that only they hold is not checked.
	Unlisted []tlt.DiskID
}

// A Cursor names a page of a disk's listing.
type Cursor struct {
	Disk tlt.DiskID
	Page uint32
}

// A Finding is what a check found of one tract.
type Finding struct {
	ID model.TractID
	// Faults says what is wrong with each copy that is not intact.
	Faults []error
	// Unreadable reports that no copy is intact. Lost reports that this is for good: no disk that is down or
	// failing could have an intact copy.
	Unreadable, Lost bool
	// Repaired counts the copies that were rewritten. They are not among the Faults.
	Repaired int
}

// Number returns the tract's place in its blob, counted from 0, or -1 for the metadata.
func (f Finding) Number() int64 {
	return int64(model.DataID(f.ID.Blob, f.ID.Table, 0).Tract - f.ID.Tract)
}

type checker struct {
	*Client
	check Check
	// repairing allows one repair at a time, since each holds a whole tract in memory.
	repairing sync.Mutex
}

// A listedTract is a tract, with the disk whose listing had it.
type listedTract struct {
	id   model.TractID
	disk tlt.DiskID
}

// Check checks every tract of every mutable blob, while the blobs stay in use. The catalog does not record
// those blobs, so Check finds them by listing the disks, a page of each at a time.
func (c *Client) Check(ctx context.Context, check Check) error {
	layout, err := c.cluster.Refresh(ctx)
	if err != nil {
		return err
	}
	at := check.From
	if !at.Begun {
		for _, disk := range layout.Holders() {
			at.Left = append(at.Left, Cursor{Disk: disk.ID})
		}
	}
	k := &checker{Client: c, check: check}
	group, ctx := inorder.WithContext(ctx, check.Reader.Window())
	for len(at.Left) > 0 && err == nil {
		tracts, next := k.list(ctx, at)
		for i := 0; i < len(tracts) && err == nil; i++ {
			err = group.Go(1, k.task(ctx, tracts[i], next.Unlisted))
		}
		if err == nil {
			err = group.Then(func() { check.Reached(next) })
		}
		at = next
	}
	return group.Wait(err)
}

// list returns the mutable tracts of each disk's next page. They are sorted by id, which spreads the reads over the disks.
func (k *checker) list(ctx context.Context, at Position) (tracts []listedTract, next Position) {
	next = Position{Begun: true, Unlisted: slices.Clone(at.Unlisted)}
	var mu sync.Mutex
	var listings errgroup.Group
	listings.SetLimit(maxListings)
	for _, cursor := range at.Left {
		listings.Go(func() error {
			page, err := k.listPage(ctx, cursor)
			mu.Lock()
			defer mu.Unlock()
			switch {
			case err != nil:
				next.Unlisted = append(next.Unlisted, cursor.Disk)
			case page.Next != 0:
				next.Left = append(next.Left, Cursor{cursor.Disk, page.Next})
			}
			for _, tract := range page.Tracts {
				if tract.ID.Mutable() {
					tracts = append(tracts, listedTract{tract.ID, cursor.Disk})
				}
			}
			return nil
		})
	}
	_ = listings.Wait() // A disk's failure is in Unlisted.
	slices.SortFunc(tracts, func(a, b listedTract) int {
		return cmp.Or(bytes.Compare(a.id.Blob[:], b.id.Blob[:]), cmp.Compare(b.id.Tract, a.id.Tract))
	})
	return tracts, next
}

func (k *checker) listPage(ctx context.Context, cursor Cursor) (page wire.TractPage, err error) {
	ctx, cancel := context.WithTimeout(ctx, k.timeout)
	defer cancel()
	err = k.rows.Call(cursor.Disk, 0, func(server wire.Disk) (err error) {
		page, err = server.ListTracts(ctx, cursor.Page)
		return err
	})
	return page, err
}

func (k *checker) task(ctx context.Context, tract listedTract, unlisted []tlt.DiskID) inorder.Task {
	return func() (func() error, error) {
		finding, err := k.checkTract(ctx, tract, unlisted)
		return func() error {
			if finding == nil {
				return nil
			}
			return k.check.Report(*finding)
		}, err
	}
}
