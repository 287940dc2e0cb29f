package warm

import (
	"context"
	"slices"
	"time"

	"github.com/flatstore/flatstore/internal/catalog"
	"github.com/flatstore/flatstore/internal/writeonce"
)

// A survey is the last look at all the volumes that left nothing to do for now.
type survey struct {
	usage catalog.Usage
	// deferred says that there will be more to do even if nothing changes.
	deferred bool
	// nextAt keeps the looks to a hundredth of the time.
	nextAt time.Time
}

// compact moves the live blobs of stale volumes into new ones, several old to one
// new, and frees the old. The ciphertext moves as it is, under the keys that it has.
func (p *pass) compact(ctx context.Context) error {
	usage, err := p.catalog.Usage(ctx)
	if err != nil {
		return err
	}
	if last := p.survey; last != nil && len(p.unwanted) == 0 {
		unchanged := !last.deferred && usage.DeadBytes == last.usage.DeadBytes && usage.WarmBytes == last.usage.WarmBytes
		if usage.DeadBytes == 0 || unchanged || time.Now().Before(last.nextAt) {
			return nil
		}
	}
	// Empty volumes first, since freeing them needs no disk to be there, nor any room.
	began, partly := time.Now(), false
	err = p.eachStaleVolume(ctx, func(volume catalog.Volume) error {
		if volume.LiveBytes > 0 {
			partly = true
			return nil
		}
		return p.free(ctx, volume.Place)
	})
	took := time.Since(began)
	if err == nil && partly {
		err = p.rewrite(ctx)
	}
	if err == nil && p.survey != nil && p.lastFault == nil {
		*p.survey = survey{usage: usage, deferred: p.deferred, nextAt: time.Now().Add(min(100*took, time.Minute))}
	}
	return err
}

func (p *pass) rewrite(ctx context.Context) error {
	if p.noCode != nil {
		return p.noCode
	}
	var next batch
	err := p.eachStaleVolume(ctx, func(volume catalog.Volume) error {
		members, err := p.catalog.Members(ctx, volume.ID)
		all := len(members)
		if members = slices.DeleteFunc(members, p.backoff.holds); len(members) < all {
			p.deferred = true
			if len(members) == 0 {
				return err
			}
		}
		if err == nil && len(next.ids)+len(members) > catalog.MaxMoves {
			err = p.flush(ctx, &next)
		}
		if err != nil {
			return err
		}
		next.from = append(next.from, volume.Place)
		return p.add(ctx, &next, volume.LiveBytes, members...)
	})
	if err != nil {
		return err
	}
	return p.flush(ctx, &next)
}

func (p *pass) eachStaleVolume(ctx context.Context, visit func(catalog.Volume) error) error {
	return p.catalog.Volumes(ctx, func(volumes []catalog.Volume) error {
		for _, volume := range volumes {
			dead := float64(volume.Size-volume.LiveBytes) / float64(volume.Size)
			if dead < p.deadShare && !slices.Contains(p.unwanted, writeonce.TableID(volume.Table)) {
				continue
			}
			if err := visit(volume); err != nil {
				return err
			}
		}
		return nil
	})
}

func (p *pass) free(ctx context.Context, volume catalog.Place) error {
	gone, err := p.catalog.FreeVolume(ctx, volume)
	if gone && err == nil {
		p.progress.Compacted++
	}
	return err
}
