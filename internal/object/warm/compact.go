package warm

import (
	"context"
	"slices"
	"time"

	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// compact moves the live blobs of stale volumes into new ones, several old to one
// new, and frees the old. The ciphertext moves as it is, under the keys that it has.
func (p *pass) compact(ctx context.Context) error {
	return p.unlessSurveyed(ctx, &p.surveys.compacting, func(catalog.Usage) (time.Duration, error) {
		// Empty volumes first, since freeing them needs no disk to be there, nor any room.
		began, partly := time.Now(), false
		err := p.eachStaleVolume(ctx, func(volume catalog.Volume) error {
			if volume.LiveBytes+volume.BuddyLiveBytes > 0 {
				partly = true
				return nil
			}
			return p.free(ctx, volume.Place)
		})
		took := time.Since(began)
		if err == nil && partly {
			err = p.rewrite(ctx)
		}
		return took, err
	})
}

func (p *pass) rewrite(ctx context.Context) error {
	if p.noCode != nil {
		return p.noCode
	}
	var next batch
	err := p.eachStaleVolume(ctx, func(volume catalog.Volume) error {
		err := p.empty(ctx, &next, volume.Place, volume.LiveBytes)
		if err == nil && volume.Redundancy.Paired() {
			err = p.empty(ctx, &next, volume.Redundancy.Buddy, volume.BuddyLiveBytes)
		}
		return err
	})
	if err != nil {
		return err
	}
	return p.flush(ctx, &next)
}

// empty adds the blobs of a volume to a batch.
func (p *pass) empty(ctx context.Context, next *batch, volume catalog.Place, liveBytes int64) error {
	members, err := p.catalog.Members(ctx, volume.ID)
	all := len(members)
	members = slices.DeleteFunc(members, p.backoff.holds)
	if len(members) < all {
		p.deferred = true
		if len(members) == 0 {
			return err
		}
	}
	if err == nil && len(next.ids)+len(members) > catalog.MaxMoves {
		err = p.flush(ctx, next)
	}
	if err != nil {
		return err
	}
	next.from = append(next.from, volume)
	return p.add(ctx, next, liveBytes, members...)
}

// eachStaleVolume visits one of the two volumes of a pair, for both. Neither can be
// freed without the other, so they are judged together.
func (p *pass) eachStaleVolume(ctx context.Context, visit func(catalog.Volume) error) error {
	return p.eachSet(ctx, func(volume catalog.Volume) error {
		size, live := volume.Size+volume.Redundancy.Buddy.Size, volume.LiveBytes+volume.BuddyLiveBytes
		if float64(size-live) < p.deadShare*float64(size) && !p.misplaced(volume) {
			return nil
		}
		return visit(volume)
	})
}

// eachSet visits every volume but the second of each pair.
func (p *pass) eachSet(ctx context.Context, visit func(catalog.Volume) error) error {
	return p.catalog.Volumes(ctx, func(volumes []catalog.Volume) error {
		for _, volume := range volumes {
			if volume.Redundancy.Paired() && slices.Compare(volume.Redundancy.Buddy.ID[:], volume.ID[:]) < 0 {
				continue
			}
			if err := visit(volume); err != nil {
				return err
			}
		}
		return nil
	})
}

// misplaced reports whether a volume must be rewritten even if none of it is dead. That is so if part of it is
// in a cell that is being retired, or if it has no redundancy in another site and there is now room for some.
func (p *pass) misplaced(volume catalog.Volume) bool {
	if p.noCode != nil {
		return false
	}
	var sites []string
	for _, place := range append(volume.Redundancy.Places(), volume.Place) {
		cell, known := p.cell(place)
		if !known {
			return false // It has been built since the pass began.
		}
		if !cell.Fits || (p.recode && cell.Code != p.code) || slices.Contains(sites, cell.Site) {
			return true
		}
		sites = append(sites, cell.Site)
	}
	return len(sites) == 1 && p.sites > 1
}

func (p *pass) cell(place catalog.Place) (writeonce.Cell, bool) {
	if i := slices.IndexFunc(p.cells, func(cell writeonce.Cell) bool { return uint16(cell.Table) == place.Table }); i >= 0 {
		return p.cells[i], true
	}
	return writeonce.Cell{}, false
}

func (p *pass) free(ctx context.Context, volume catalog.Place) error {
	freed, err := p.catalog.FreeVolume(ctx, volume.ID)
	if err == nil {
		p.progress.Compacted += int64(freed)
	}
	return err
}
