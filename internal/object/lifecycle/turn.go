package lifecycle

import (
	"cmp"
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// turn goes on with a bucket from its stored place. It returns nil if there is nothing more to do today.
func (r *Runner) turn(ctx context.Context, bucket *catalog.Bucket) error {
	now := r.config.Now()
	stored, err := r.catalog.Progress(ctx, bucket)
	if err != nil {
		return err
	}
	from := resume(stored, bucket.DocumentID(catalog.LifecycleDocument), midnight(now))
	if from.Stage == catalog.Walked {
		return nil
	}
	if err := r.hold(ctx); err != nil {
		return err
	}
	ruled, document, err := r.catalog.UnderRules(ctx, bucket)
	if err != nil || document.ID != from.Rules {
		return cmp.Or(err, catalog.ErrRulesChanged)
	}
	rules, err := Parse(document.Text)
	if err != nil {
		return err
	}
	w := &walk{
		planner: planner{rules: rules, versioning: bucket.Versioning, now: now, warmAfter: r.config.WarmAfter},
		catalog: ruled, bucket: bucket, progress: from, itemsLeft: r.turnItems, keepLease: r.hold,
	}
	ended := w.run(ctx)
	r.report(bucket, &w.tally)
	if w.progress != from {
		if err := ruled.SetProgress(ctx, bucket, w.progress); err != nil {
			return err
		}
	}
	if ended == nil && from.Day.Before(midnight(now)) {
		// That was the end of an earlier day's walk.
		return errTurnOver
	}
	return ended
}

// resume returns where to go on from. A walk that takes more than a day is
// finished before the next begins, or the last keys would never be reached.
func resume(stored catalog.Progress, rules catalog.DocumentID, today time.Time) catalog.Progress {
	// A stored day of tomorrow can come from another gateway's clock near midnight.
	// Any later day came from a clock that was wrong.
	recent := !stored.Day.Before(today) && !stored.Day.After(today.Add(day))
	if stored.Rules != rules || stored.Stage == catalog.Walked && !recent {
		return catalog.Progress{Rules: rules, Day: today}
	}
	return stored
}

func (r *Runner) report(bucket *catalog.Bucket, t *tally) {
	expired, removed, transitioned, aborted := t.expired.Load(), t.removed.Load(), t.transitioned.Load(), t.aborted.Load()
	if expired+removed+transitioned+aborted > 0 {
		r.log.Info("applied lifecycle rules", zap.String("bucket", bucket.Name), zap.Int64("expired", expired),
			zap.Int64("removed_versions", removed), zap.Int64("transitioned", transitioned), zap.Int64("aborted_uploads", aborted))
	}
}
