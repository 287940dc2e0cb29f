package warm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/places"
)

var errNotRestored = errors.New("a volume cannot be restored yet")

// restore gives each depleted cell back what it held, once it has all its disks again.
// Every piece is computed from the others of its set, and written under the name that
// it had. So nothing in the catalog changes, and a crash loses only time.
func (p *pass) restore(ctx context.Context) error {
	for i, cell := range p.cells {
		if cell.Depleted == 0 || !cell.Whole {
			continue
		}
		if err := p.restoreCell(ctx, cell); err != nil {
			return fmt.Errorf("restore the cell of site %q: %w", cell.Site, err)
		}
		p.cells[i].Depleted = 0
	}
	return nil
}

func (p *pass) restoreCell(ctx context.Context, cell writeonce.Cell) error {
	if err := p.catalog.RefuseVolumesBefore(ctx, uint64(cell.Depleted)); err != nil {
		return err
	}
	// A piece that must wait for a disk does not hold up those that need not.
	var unfinished error
	err := p.eachSet(ctx, func(volume catalog.Volume) error {
		for _, piece := range places.Pieces(volume.Place, volume.Redundancy) {
			if piece.Table != uint16(cell.Table) || piece.Redundancy == nil {
				continue
			}
			if err := p.restorePiece(ctx, volume.ID, piece.Place); errors.Is(err, errNotRestored) {
				unfinished = err
			} else if err != nil {
				return err
			}
		}
		return nil
	})
	if err = cmp.Or(err, unfinished); err != nil {
		return err
	}
	return p.blobs.MarkRestored(ctx, cell)
}

// restorePiece rebuilds one place of a volume or of its redundancy, if the catalog still lists that
// place. Bytes that the other sites have lost too are skipped, and left for `check` to report.
func (p *pass) restorePiece(ctx context.Context, id catalog.BlobID, place catalog.Place) error {
	volume, exists, err := p.catalog.Volume(ctx, id)
	pieces := places.Pieces(volume.Place, volume.Redundancy)
	at := slices.IndexFunc(pieces, func(piece places.Piece) bool { return piece.Place == place })
	if !exists || at < 0 {
		return err
	}
	if err := p.keepLease(ctx); err != nil {
		return err
	}
	// It may be freed meanwhile, and what is written after that is an orphan.
	if _, err := p.noteWrite(ctx); err != nil {
		return err
	}
	faults, err := p.blobs.Check(ctx, places.Blob(place), pieces[at].Redundancy, true)
	if err != nil {
		return err
	}
	if err := p.checkRemainingFaults(ctx, volume, faults); err != nil {
		return err
	}
	if slices.ContainsFunc(faults, func(fault writeonce.Fault) bool { return fault.Repaired }) {
		p.progress.Restored++
	}
	p.progress.TotalBytes += place.Size
	p.progress.DoneBytes += place.Size
	p.report(p.progress)
	return p.throttle.Wait(ctx, int(place.Size))
}

// checkRemainingFaults looks at the faults that a repair left, and returns an error if another attempt may mend more.
func (p *pass) checkRemainingFaults(ctx context.Context, volume catalog.Volume, faults []writeonce.Fault) error {
	faults = slices.DeleteFunc(slices.Clone(faults), func(fault writeonce.Fault) bool { return fault.Repaired })
	if len(faults) == 0 {
		return nil
	}
	now, exists, err := p.catalog.Volume(ctx, volume.ID)
	switch {
	case !exists:
		return err
	case now.Redundancy != volume.Redundancy:
		return fmt.Errorf("%w: it was paired meanwhile", errNotRestored)
	}
	if at := slices.IndexFunc(faults, func(fault writeonce.Fault) bool { return !fault.Final }); at >= 0 {
		return fmt.Errorf("%w: %w", errNotRestored, faults[at].Err)
	}
	p.log.Error("a part of a volume is lost in two sites; `flatstore check` names its objects", zap.Error(faults[0].Err))
	return nil
}
