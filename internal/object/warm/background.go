package warm

import (
	"context"
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/jobs"
)

// errLeaseHeld ends a pass in the background.
var errLeaseHeld = errors.New("another gateway holds the lease")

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
func (t *Tier) Run(ctx context.Context) {
	history := t.catalog.NewAgeTracker(leaseTime)
	period := min(max(t.config.After/4, 250*time.Millisecond), 10*time.Second)
	var surveys surveys
	unreadable := backoff{}
	for rest := period; ; {
		select {
		case <-time.After(rest):
		case <-ctx.Done():
			return
		}
		err := t.background(ctx, history, &surveys, unreadable)
		if err == nil || errors.Is(err, errLeaseHeld) || errors.Is(err, writeonce.ErrNoCode) {
			rest, err = period, nil
		} else {
			rest = min(2*rest, 10*time.Minute)
		}
		t.monitor.Record(ctx, err)
	}
}

// Concerns returns a sentence if the background work has kept failing. It never blocks.
func (t *Tier) Concerns() []string { return jobs.Concerns(t.monitor) }

func (t *Tier) background(ctx context.Context, history *catalog.AgeTracker, surveys *surveys, unreadable backoff) error {
	abandoned, err := history.Aged(ctx)
	if err != nil {
		return err
	}
	unreadable.prune()
	now := time.Now()
	by := now.Add(-t.config.After)
	p := &pass{
		Tier: t, deadShare: 0.5, surveys: surveys, backoff: unreadable,
		aged:     cutoff{packBy: by, sealBy: by.Add(-min(t.config.After, maxOverdue))},
		cold:     cutoff{packBy: now, sealBy: now.Add(-min(t.config.After, maxColdOverdue))},
		throttle: throttle{bytesPerSecond: t.config.BytesPerSecond}, report: func(Progress) {},
		proceed: func(ctx context.Context) error {
			held, err := t.catalog.TakeLease(ctx, leaseName, t.id, abandoned)
			if err == nil && !held {
				return errLeaseHeld
			}
			return err
		},
	}
	if err := p.choose(ctx); err != nil {
		return err
	}
	if err := p.run(ctx); err != nil {
		return err
	}
	if done := p.progress; done.Volumes+done.Compacted+done.Paired+done.Restored > 0 {
		t.log.Info("the warm tier has moved on", zap.Int64("blobs", done.Packed), zap.Int64("new_volumes", done.Volumes),
			zap.Int64("old_volumes", done.Compacted), zap.Int64("paired", done.Paired), zap.Int64("restored", done.Restored))
	}
	return p.lastFault
}
