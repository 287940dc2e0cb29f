package lifecycle

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/flatstore/flatstore/internal/base/clock"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// errTurnOver ends a walk that has more to do, so that other buckets get a turn.
var errTurnOver = errors.New("the bucket's turn is over")

const uploadsPerPage = 1000

// A walk is one turn at applying a bucket's rules. It holds a page at a time.
type walk struct {
	planner
	// catalog fails every call once the rules have changed.
	catalog *catalog.Catalog
	bucket  *catalog.Bucket
	// progress moves past a key only when all of it has been dealt with, since
	// what becomes of a version depends on the newer ones.
	progress catalog.Progress
	// itemsLeft is what remains of the turn. It is overdrawn to finish a key.
	itemsLeft int
	// keepLease is asked after each page.
	keepLease func(context.Context) error

	advanced  bool
	pageBegan time.Time
	tally     tally
}

// run returns nil when the walk is complete.
func (w *walk) run(ctx context.Context) error {
	w.pageBegan = time.Now()
	for ; w.progress.Stage < catalog.Walked; w.progress.Stage, w.progress.After = w.progress.Stage+1, "" {
		under := w.versionsUnder
		if w.progress.Stage == catalog.WalkingUploads {
			under = w.uploadsUnder
		}
		for _, prefix := range w.rules.prefixes(w.progress.Stage) {
			if after := w.progress.After; after > prefix && !strings.HasPrefix(after, prefix) {
				continue
			}
			if err := under(ctx, prefix); err != nil {
				return err
			}
		}
	}
	return nil
}

func (w *walk) versionsUnder(ctx context.Context, prefix string) error {
	var order sequencer
	visit := func(page []*catalog.Object) error {
		var tasks []task
		var finished string
		for _, object := range page {
			v := order.next(object)
			if v.Object == nil {
				continue
			}
			if a := w.plan(v); a.verb != keep {
				tasks = append(tasks, task{v.Key, func(ctx context.Context) error { return w.apply(ctx, v.Object, a) }})
			}
			if object == nil || object.Key != v.Key {
				finished = v.Key
			}
		}
		return w.finishPage(ctx, tasks, len(page), finished)
	}
	if err := w.catalog.WalkVersions(ctx, w.bucket, prefix, w.progress.After, visit); err != nil {
		return err
	}
	return visit([]*catalog.Object{nil})
}

func (w *walk) uploadsUnder(ctx context.Context, prefix string) error {
	query := catalog.ListQuery{Prefix: prefix, After: w.progress.After, Limit: uploadsPerPage}
	for last := (*catalog.UploadID)(nil); ; {
		page, err := w.catalog.ListUploads(ctx, w.bucket, query, last)
		if err != nil {
			return err
		}
		var tasks []task
		var finished string
		for _, upload := range page.Items {
			if w.rules.AbortDate(upload).by(w.now) {
				tasks = append(tasks, task{upload.Key, func(ctx context.Context) error { return w.abort(ctx, upload) }})
			}
			if last != nil && upload.Key != query.After {
				finished = query.After
			}
			query.After, last = upload.Key, &upload.ID
		}
		if err := w.finishPage(ctx, tasks, len(page.Items), finished); err != nil || !page.Truncated {
			return err
		}
	}
}

// finishPage does a page's tasks, and then rests for as long as the page took. So
// the walk leaves the catalog to clients half of the time, and slows when they make it slow.
func (w *walk) finishPage(ctx context.Context, tasks []task, items int, finished string) error {
	if err := perform(ctx, tasks); err != nil {
		return err
	}
	if finished != "" {
		w.progress.After, w.advanced = finished, true
	}
	if err := clock.Sleep(ctx, min(time.Since(w.pageBegan), leaseTime/4)); err != nil {
		return err
	}
	w.itemsLeft -= items
	if w.itemsLeft <= 0 && w.advanced {
		return errTurnOver
	}
	w.pageBegan = time.Now()
	return w.keepLease(ctx)
}
