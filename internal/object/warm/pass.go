package warm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/flatstore/flatstore/internal/base/throttle"
	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/jobs"
)

// A pass is one round of packing and compacting. It keeps no state of its own:
// what is left to do is what the catalog's indexes still show.
type pass struct {
	*Tier
	// aged is for blobs that have only grown old, and cold for those of a cold storage class.
	aged, cold cutoff
	// deadShare is how much of a volume must be dead for it to be rewritten.
	deadShare float64
	recode    bool
	surveys   *surveys
	backoff   backoff
	throttle  *throttle.Limiter
	// keepLease is asked before each volume is written.
	keepLease func(context.Context) error
	report    func(Progress)

	// code is that of new volumes, unless noCode says why there can be none.
	code   writeonce.Code
	noCode error
	cells  []writeonce.Cell
	// sites counts those that have room for the code.
	sites int

	progress  Progress
	lastFault error
	// deferred says that the backoff has kept a volume from being emptied or paired.
	deferred bool
}

// A cutoff says that blobs created by packBy are packed. Too few to fill a volume
// wait for more, unless one was created by sealBy.
type cutoff struct{ packBy, sealBy time.Time }

// eachDue visits the blobs to be packed, and says of each whether it has waited long enough.
func (p *pass) eachDue(ctx context.Context, visit func(blob catalog.Due, overdue bool) error) error {
	by := func(sealBy time.Time) func([]catalog.Due) error {
		return func(due []catalog.Due) error {
			for _, blob := range due {
				if p.backoff.holds(blob.ID) {
					continue
				}
				if err := visit(blob, !blob.Created.After(sealBy)); err != nil {
					return err
				}
			}
			return nil
		}
	}
	// Blobs only ever become cold, so in this order none is met twice.
	if err := p.catalog.BlobsToPackSoon(ctx, p.cold.packBy, by(p.cold.sealBy)); err != nil {
		return err
	}
	return p.catalog.HotBlobs(ctx, p.aged.packBy, by(p.aged.sealBy))
}

func (p *pass) choose(ctx context.Context) (err error) {
	var sites []string
	p.code, sites, p.noCode = p.Code(ctx)
	if p.noCode != nil && !errors.Is(p.noCode, writeonce.ErrNoCode) {
		return p.noCode
	}
	p.sites = len(sites)
	p.cells, err = p.blobs.Cells(ctx)
	return err
}

// measure finds out how much there is to do.
func (p *pass) measure(ctx context.Context) error {
	err := p.eachDue(ctx, func(blob catalog.Due, _ bool) error {
		p.progress.TotalBytes += blob.Size
		return nil
	})
	if err != nil {
		return err
	}
	return p.eachStaleVolume(ctx, func(volume catalog.Volume) error {
		p.progress.TotalBytes += volume.LiveBytes + volume.BuddyLiveBytes
		return nil
	})
}

// run does what is most urgent first. It frees what it can even when it cannot write.
func (p *pass) run(ctx context.Context) error {
	var errs []error
	for _, step := range []func(context.Context) error{p.restore, p.compact, p.dropEmptyCells, p.pack, p.pair} {
		err := step(ctx)
		if errors.Is(err, jobs.ErrLeaseHeld) || ctx.Err() != nil {
			return cmp.Or(err, ctx.Err())
		}
		errs = append(errs, err)
	}
	return cmp.Or(errs...)
}

func (p *pass) pack(ctx context.Context) error {
	if p.noCode != nil {
		return p.noCode
	}
	var next batch
	err := p.eachDue(ctx, func(blob catalog.Due, overdue bool) error {
		next.overdue = next.overdue || overdue
		return p.add(ctx, &next, blob.Size, blob.ID)
	})
	if err != nil || !next.overdue {
		return err
	}
	return p.flush(ctx, &next)
}

// A batch is the blobs of the next volume.
type batch struct {
	ids   []catalog.BlobID
	bytes int64
	// overdue says that one of them should wait no longer for the volume to fill.
	overdue bool
	// from has the volumes that they are in, if they are warm.
	from []catalog.Place
}

// add puts blobs that take so many bytes in the batch, and writes it when it is full.
func (p *pass) add(ctx context.Context, b *batch, bytes int64, ids ...catalog.BlobID) error {
	b.ids, b.bytes = append(b.ids, ids...), b.bytes+bytes
	if b.bytes < p.volumeBytes && len(b.ids) < catalog.MaxMoves {
		return nil
	}
	return p.flush(ctx, b)
}

// flush writes the batch, frees those that it has emptied, and clears it.
func (p *pass) flush(ctx context.Context, b *batch) error {
	ids, from, end := b.ids, b.from, p.progress.DoneBytes+b.bytes
	*b = batch{}
	// Another gateway may have moved some of the blobs since they were chosen.
	elsewhere := func(blob catalog.Blob) bool {
		return (blob.Warm != nil || len(from) > 0) && !slices.Contains(from, blob.Place())
	}
	if len(ids) > 0 {
		if err := p.writeVolumes(ctx, ids, elsewhere); err != nil {
			return err
		}
	}
	for _, volume := range from {
		if err := p.free(ctx, volume); err != nil {
			return err
		}
	}
	p.progress.DoneBytes = end
	p.report(p.progress)
	return nil
}

// dropEmptyCells takes out the cells that take no new volumes, once their last volume has been freed.
func (p *pass) dropEmptyCells(ctx context.Context) error {
	for _, cell := range p.cells {
		if cell.Code == p.code && cell.Fits && p.noCode == nil {
			continue
		}
		// A catalog that was restored may not know of the cell's newest volumes.
		state, err := p.catalog.SweepState(ctx)
		if err != nil || state.Held {
			return err
		}
		if err := p.drop(ctx, cell.Table); err != nil {
			return err
		}
	}
	return nil
}

func (p *pass) drop(ctx context.Context, table writeonce.TableID) error {
	closed, err := p.catalog.CloseCell(ctx, uint16(table))
	if err != nil || !closed {
		return err
	}
	if p.config.MayDropCell != nil {
		if err := p.config.MayDropCell(ctx); err != nil {
			return fmt.Errorf("drop an empty cell: %w", err)
		}
	}
	return p.blobs.DropCell(ctx, table)
}
