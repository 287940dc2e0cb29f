package objects

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// The race that pins prevent: a GET looks its blobs up, the object is overwritten or moved, and the collector
// frees the blobs while the GET still streams them. The grace period protects short reads, at no cost. A read that
// has lasted a quarter of the grace period is pinned in the catalog within another quarter, which leaves half to
// spare. Neither the grace period nor a pin runs out while the catalog takes no commits: see catalog.AgeTracker.

// pinTimeout gives up on a connection that hangs, in time to try another.
const pinTimeout = DefaultGrace / 4

// openReads is the set of reads under way.
type openReads struct {
	mu    sync.Mutex
	reads map[*openRead]struct{}
}

type openRead struct {
	set   *openReads
	began time.Time
	blobs []catalog.BlobID
}

func (o *openReads) open(began time.Time, blobs []catalog.BlobID) *openRead {
	read := &openRead{set: o, began: began, blobs: blobs}
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.reads == nil {
		o.reads = map[*openRead]struct{}{}
	}
	o.reads[read] = struct{}{}
	return read
}

func (r *openRead) close() {
	r.set.mu.Lock()
	defer r.set.mu.Unlock()
	delete(r.set.reads, r)
}

// blobs returns the blobs of the reads that have lasted at least so long.
func (o *openReads) blobs(age time.Duration) map[catalog.BlobID]bool {
	o.mu.Lock()
	reads := slices.Collect(maps.Keys(o.reads))
	o.mu.Unlock()
	blobs := map[catalog.BlobID]bool{}
	for _, read := range reads {
		if time.Since(read.began) >= age {
			for _, id := range read.blobs {
				blobs[id] = true
			}
		}
	}
	return blobs
}

// A pinner keeps the gateway's pin in step with its long reads.
type pinner struct {
	*Store
	mayExist bool
}

func (p *pinner) renew(ctx context.Context) error {
	blobs := slices.Collect(maps.Keys(p.reads.blobs(p.config.Grace / 4)))
	if len(blobs) == 0 && !p.mayExist {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, pinTimeout)
	defer cancel()
	err := p.catalog.SetPin(ctx, p.id, blobs)
	p.mayExist = len(blobs) > 0 || err != nil
	return err
}
