package lifecycle

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/jobs"
)

const (
	leaseName = "lifecycle"
	// leaseTime is how long a gateway may go between pages before another takes over.
	leaseTime = 2 * time.Minute
	// period is the least time between looks at the buckets, while there is nothing to do.
	period = 10 * time.Second
	// turnItems is how many versions or uploads of one bucket are walked before
	// the place is stored, and the next bucket has its turn.
	turnItems = 10_000
)

// Config describes a Runner.
type Config struct {
	// WarmAfter is the age at which the warm tier packs blobs.
	WarmAfter time.Duration
	// Now says what is due. The default is the catalog's clock. Object lock goes by the catalog's own clock too.
	Now    func() time.Time
	Logger *zap.Logger
}

// A Runner applies the rules of all buckets, from one goroutine. It walks a bucket
// after each midnight UTC, which is when things fall due, and when its rules change.
type Runner struct {
	catalog *catalog.Catalog
	config  Config
	log     *zap.Logger
	job     *jobs.Job
	lease   *jobs.Lease

	turnItems int
	// walked has the day on which rules were last seen to need nothing more.
	walked map[catalog.DocumentID]time.Time
}

// New returns a runner. Any number may share a catalog.
func New(names *catalog.Catalog, config Config) *Runner {
	if config.Now == nil {
		config.Now = names.Now
	}
	r := &Runner{
		catalog: names, config: config, log: cmp.Or(config.Logger, zap.NewNop()),
		lease: jobs.NewLease(names, leaseName, names.NewAgeTracker(leaseTime)), turnItems: turnItems,
	}
	r.job = jobs.New(jobs.Config{
		Name:     "applying lifecycle rules",
		Advice:   "bring the catalog back, or put the lifecycle rules of the bucket that the error names again",
		Schedule: jobs.WithBackoff(period, leaseTime/2), Step: r.CatchUp, Logger: r.log,
	})
	return r
}

// Run applies rules until ctx ends. While no bucket has any, it writes nothing.
func (r *Runner) Run(ctx context.Context) { r.job.Run(ctx) }

// Concerns returns a sentence if the rules have kept failing. It never blocks, and any goroutine may call it.
func (r *Runner) Concerns() []string { return r.job.Concerns() }

// CatchUp walks the buckets that are due, unless another runner is doing that.
// One that fails does not hold up the rest.
func (r *Runner) CatchUp(ctx context.Context) error {
	for {
		more, err := r.round(ctx)
		if errors.Is(err, jobs.ErrLeaseHeld) {
			return nil
		}
		if !more || ctx.Err() != nil {
			return cmp.Or(err, ctx.Err())
		}
	}
}

// round gives a turn to each bucket that is due, and reports whether any needs another.
func (r *Runner) round(ctx context.Context) (more bool, failure error) {
	buckets, err := r.catalog.Buckets(ctx)
	if err == nil {
		_, err = r.lease.Observe(ctx)
	}
	if err != nil {
		return false, err
	}
	walked := map[catalog.DocumentID]time.Time{}
	defer func() { r.walked = walked }()
	for _, bucket := range buckets {
		rules, today := bucket.DocumentID(catalog.LifecycleDocument), midnight(r.config.Now())
		if rules == (catalog.DocumentID{}) {
			continue
		}
		var err error
		if !r.walked[rules].Equal(today) {
			err = r.turn(ctx, bucket)
		}
		switch {
		case err == nil:
			walked[rules] = today
		case errors.Is(err, errTurnOver):
			more = true
		case errors.Is(err, jobs.ErrLeaseHeld), ctx.Err() != nil:
			return false, err
		case !errors.Is(err, catalog.ErrRulesChanged) && !errors.Is(err, catalog.ErrNoSuchBucket):
			failure = cmp.Or(failure, fmt.Errorf("bucket %s: %w", bucket.Name, err))
		}
	}
	return more, failure
}

// hold takes the lease, or renews it if that is due.
func (r *Runner) hold(ctx context.Context) error { return r.lease.TakeEvery(ctx, leaseTime/8) }
