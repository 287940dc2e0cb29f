package jobs

import (
	"context"
	"crypto/rand"
	"errors"
	"time"

	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// ErrLeaseHeld means that another gateway is doing the job.
var ErrLeaseHeld = errors.New("another gateway holds the lease")

// A Lease lets one gateway do a job for the whole cluster. It only saves repeated work:
// a gateway that stalls may carry on after another has taken over, so the work must be
// safe when two do it at once.
//
// A lease stores no time. A gateway takes it over after watching it go unrenewed for long
// enough, and counts only time in which the catalog worked. So neither a wrong clock nor
// an outage of the catalog takes a lease from a gateway that is alive.
//
// A Lease is for one goroutine.
type Lease struct {
	catalog *catalog.Catalog
	name    string
	holder  catalog.GatewayID
	ages    *catalog.AgeTracker

	// expired is the latest revision at which a renewal is known to have run out.
	expired catalog.Revision
	renewed time.Time
}

// NewLease returns this gateway's handle on a lease, without taking it. The name is stored in the
// catalog, so it must stay the same in every release. Make ages with the catalog's NewAgeTracker,
// whose argument is then how long the lease lasts without a renewal.
func NewLease(names *catalog.Catalog, name string, ages *catalog.AgeTracker) *Lease {
	l := &Lease{catalog: names, name: name, ages: ages}
	rand.Read(l.holder[:])
	return l
}

// Observe looks at the catalog, to learn which renewals have run out. Call it in every step,
// even one that has no work: a gateway that does not observe never takes over. One call counts for at
// most a quarter of the time that the lease lasts, so rare steps make a takeover slower.
// It returns the latest revision that is as old as the lease lasts, or 0 if there is none yet.
func (l *Lease) Observe(ctx context.Context) (catalog.Revision, error) {
	expired, err := l.ages.Aged(ctx)
	l.expired = expired
	return expired, err
}

// Take takes or renews the lease, with a commit. It returns ErrLeaseHeld if another gateway has it.
func (l *Lease) Take(ctx context.Context) error {
	held, err := l.catalog.TakeLease(ctx, l.name, l.holder, l.expired)
	if err != nil {
		return err
	}
	if !held {
		return ErrLeaseHeld
	}
	l.renewed = time.Now()
	return nil
}

// TakeEvery is Take for a caller with many small batches. It does nothing if this
// gateway took or renewed the lease less than interval ago.
func (l *Lease) TakeEvery(ctx context.Context, interval time.Duration) error {
	if time.Since(l.renewed) < interval {
		return nil
	}
	return l.Take(ctx)
}
