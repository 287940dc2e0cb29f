package lifecycle

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// parallelKeys is how many keys are changed at once, to share flushes.
const parallelKeys = 32

// A task is a step to take, on one key.
type task struct {
	key string
	do  func(context.Context) error
}

// A tally counts what has been done in a bucket.
type tally struct{ expired, removed, transitioned, aborted atomic.Int64 }

// perform takes each key's steps in turn, since they would only conflict, and several keys' at once.
func perform(ctx context.Context, tasks []task) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelKeys)
	for len(tasks) > 0 && ctx.Err() == nil {
		n := 1
		for n < len(tasks) && tasks[n].key == tasks[0].key {
			n++
		}
		steps := tasks[:n]
		tasks = tasks[n:]
		group.Go(func() error {
			for _, step := range steps {
				if err := step.do(ctx); err != nil && !isStalePlan(err) {
					return fmt.Errorf("key %q: %w", step.key, err)
				}
			}
			return nil
		})
	}
	cut := ctx.Err()
	if err := group.Wait(); err != nil {
		return err
	}
	return cut
}

// isStalePlan reports whether a step failed because of what others have done since it was planned.
func isStalePlan(err error) bool {
	return errors.Is(err, catalog.ErrReplaced) || errors.Is(err, catalog.ErrLocked) ||
		errors.Is(err, catalog.ErrNoSuchUpload) || errors.Is(err, catalog.ErrContended)
}

// apply acts on a version, provided that it is as it was listed. It never bypasses a lock.
func (w *walk) apply(ctx context.Context, listed *catalog.Object, a action) (err error) {
	deletion := catalog.Deletion{Key: listed.Key, Check: func(found *catalog.Object) error {
		// Latest is compared too, since a delete marker's record is the same whether or not it is the newest version.
		if !found.Unchanged(listed) || found.Latest != listed.Latest {
			return catalog.ErrReplaced
		}
		return nil
	}}
	switch a.verb {
	case expire:
		_, err = w.catalog.DeleteObject(ctx, w.bucket, deletion)
		return counted(&w.tally.expired, err)
	case remove:
		deletion.Version = &listed.Version
		_, err = w.catalog.DeleteObject(ctx, w.bucket, deletion)
		return counted(&w.tally.removed, err)
	case transition:
		altered := *listed
		altered.Class = a.class
		return counted(&w.tally.transitioned, w.catalog.UpdateObject(ctx, w.bucket, &altered, false))
	case spare:
		return w.catalog.PostponePacking(ctx, listed, a.until)
	}
	return nil
}

func (w *walk) abort(ctx context.Context, upload *catalog.Upload) error {
	return counted(&w.tally.aborted, w.catalog.AbortUpload(ctx, w.bucket, upload.Key, upload.ID))
}

func counted(counter *atomic.Int64, err error) error {
	if err == nil {
		counter.Add(1)
	}
	return err
}
