package warm

import (
	"context"
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/object/jobs"
)

const (
	leaseName = "warm"
	// leaseTime is how long a gateway may go between volumes before another takes over.
	leaseTime = 2 * time.Minute
	// maxOverdue is the longest that cooled blobs wait for enough others to fill a volume.
	maxOverdue = 24 * time.Hour
	// maxColdOverdue is the same for blobs whose storage class has asked for the move.
	maxColdOverdue = 10 * time.Minute
)

// Run packs and compacts in the background until ctx ends. While there is
// nothing to do, it writes nothing.
func (t *Tier) Run(ctx context.Context) { t.job.Run(ctx) }

// Concerns returns a sentence if the background work has kept failing. It never blocks.
func (t *Tier) Concerns() []string { return t.job.Concerns() }

// A background is what the tier's job remembers from one pass to the next.
type background struct {
	*Tier
	lease      *jobs.Lease
	surveys    surveys
	unreadable backoff
}

func (t *Tier) newJob() *jobs.Job {
	b := &background{Tier: t, lease: jobs.NewLease(t.catalog, leaseName, t.catalog.NewAgeTracker(leaseTime)), unreadable: backoff{}}
	delay := min(max(t.config.After/4, 250*time.Millisecond), 10*time.Second)
	return jobs.New(jobs.Config{
		Name:     "packing and compacting the warm tier",
		Advice:   "mend what the error names, then try it with `flatstore warm run`",
		Schedule: jobs.WithBackoff(delay, 10*time.Minute), Step: b.step, Logger: t.log,
	})
}

func (b *background) step(ctx context.Context) error {
	err := b.runPass(ctx)
	if errors.Is(err, writeonce.ErrNoCode) {
		// A cluster that is too small for erasure coding keeps its data hot. That is no failure.
		return nil
	}
	return err
}

func (b *background) runPass(ctx context.Context) error {
	if _, err := b.lease.Observe(ctx); err != nil {
		return err
	}
	b.unreadable.prune()
	now := b.catalog.Now()
	by := now.Add(-b.config.After)
	p := &pass{
		Tier: b.Tier, deadShare: 0.5, surveys: &b.surveys, backoff: b.unreadable,
		aged:     cutoff{packBy: by, sealBy: by.Add(-min(b.config.After, maxOverdue))},
		cold:     cutoff{packBy: now, sealBy: now.Add(-min(b.config.After, maxColdOverdue))},
		throttle: newThrottle(b.config.BytesPerSecond), report: func(Progress) {},
		keepLease: b.lease.Take,
	}
	if err := p.choose(ctx); err != nil {
		return err
	}
	if err := p.run(ctx); err != nil {
		return err
	}
	if done := p.progress; done.Volumes+done.Compacted+done.Paired+done.Restored > 0 {
		b.log.Info("the warm tier has moved on", zap.Int64("blobs", done.Packed), zap.Int64("new_volumes", done.Volumes),
			zap.Int64("old_volumes", done.Compacted), zap.Int64("paired", done.Paired), zap.Int64("restored", done.Restored))
	}
	return p.lastFault
}
