package importer

import (
	"context"
	"errors"
	"iter"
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

// cleanUpPatience bounds what is still done after an interrupt.
const cleanUpPatience = 10 * time.Second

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
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanUpPatience)
	defer cancel()
	if b.versioning == suspended && !b.keepsNulls {
		b.report(Dropped, "the suspension of versioning, since the destination has object lock")
	} else if failure := b.setVersioning(ctx, b.versioning); err == nil {
		err = failure
	}
	if failure := b.restoreSettings(ctx); err == nil {
		err = failure
	}
	return err
}

// makePass reports whether it left anything to a later one.
func (b *bucket) makePass(ctx context.Context, p pass) (more bool, err error) {
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(b.Parallel)
	err = b.join(groupCtx, func(k *key) {
		from, to := b.span(p, k.theirVersions)
		more = more || to < len(k.theirVersions)
		if from < to || (p == beforeNull && len(k.theirVersions) == 0) {
			k.pass = p
			group.Go(func() error { return k.importAll(groupCtx) })
		}
	})
	if failure := group.Wait(); failure != nil && (err == nil || errors.Is(err, context.Canceled)) {
		err = failure
	}
	return more, err
}

// join walks both listings in step. The destination's is sorted. Where the source's
// is not, a key is marked as stale, and is listed again on its own.
func (b *bucket) join(ctx context.Context, visit func(*key)) error {
	next, stop := iter.Pull2(b.ourHistories(ctx))
	defer stop()
	ours, err, more := next()
	passTo := func(reached func(key string) bool) {
		for ; more && err == nil && !reached(ours.key); ours, err, more = next() {
			visit(&key{bucket: b, name: ours.key, stale: true})
		}
	}
	greatest := ""
	for theirs, failure := range b.source.histories(ctx, b.theirs) {
		if failure != nil {
			return failure
		}
		if passTo(func(key string) bool { return key >= theirs.key }); err != nil {
			return err
		}
		k := &key{bucket: b, name: theirs.key, theirVersions: theirs.versions, stale: theirs.key <= greatest}
		if greatest = max(greatest, theirs.key); more && ours.key == theirs.key {
			k.ourVersions = ours.versions
			ours, err, more = next()
		}
		visit(k)
	}
	passTo(func(string) bool { return false })
	return err
}

func (b *bucket) ourHistories(ctx context.Context) iter.Seq2[history, error] {
	if !b.exists {
		return func(func(history, error) bool) {}
	}
	return b.destination.histories(ctx, b.ours)
}
