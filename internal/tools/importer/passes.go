package importer

import (
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
)

// A null version can be written only while versioning is suspended, any other only
// while it is enabled, and that is a state of the whole bucket. A key has at most one
// null version, so three passes put every history in order.
type pass int

const (
	beforeNull pass = iota
	theNull
	afterNull
)

// cleanUpTimeout bounds what is still done after an interrupt.
const cleanUpTimeout = 10 * time.Second

func (b *bucket) versioningFor(p pass) string {
	switch {
	case b.versioning == "":
		return ""
	case p == theNull:
		return suspended
	}
	return enabled
}

// span returns the versions that a pass writes.
func (b *bucket) span(p pass, versions []version) (from, to int) {
	null := slices.IndexFunc(versions, version.isNull)
	bounds := [...]int{0, null, null + 1, len(versions)}
	if null < 0 || b.versioning == "" || !b.keepsNulls || b.DryRun {
		bounds = [...]int{0, len(versions), len(versions), len(versions)}
	}
	return bounds[p], bounds[p+1]
}

func (b *bucket) copyKeys(ctx context.Context) (err error) {
	for p, more := beforeNull, true; more && err == nil; p++ {
		more, err = b.makePass(ctx, p)
	}
	// Even a run that is stopped leaves versioning as the source has it, and puts back what it lifted.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanUpTimeout)
	defer cancel()
	if b.versioning == suspended && !b.keepsNulls {
		b.report(Dropped, "the suspension of versioning, since the destination has object lock")
	} else if failure := b.setVersioning(ctx, b.versioning); failure != nil {
		b.report(Missing, "the state of versioning, which may not be the source's until the next run: %v", failure)
	}
	b.restoreSettings(ctx)
	return err
}

// makePass reports whether it left anything to a later one.
func (b *bucket) makePass(ctx context.Context, p pass) (more bool, err error) {
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(b.Parallel)
	err = b.join(groupCtx, func(k *key) {
		from, to := b.span(p, k.sourceVersions)
		more = more || to < len(k.sourceVersions)
		if from < to || (p == beforeNull && len(k.sourceVersions) == 0) {
			k.pass = p
			group.Go(func() error { return k.importAll(groupCtx) })
		}
	})
	if failure := group.Wait(); failure != nil && (err == nil || errors.Is(err, context.Canceled)) {
		err = failure
	}
	return more, err
}
