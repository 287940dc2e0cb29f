package importer

import (
	"context"
	"iter"
	"net/http"
	"strings"

	"github.com/flatstore/flatstore/internal/base/s3client"
)

// join walks both listings in step. The destination's is sorted. Where the source's
// is not, a key is marked as stale, and is listed again on its own.
func (b *bucket) join(ctx context.Context, visit func(*key)) error {
	next, stop := iter.Pull2(b.destinationHistories(ctx))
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
		passTo(func(key string) bool { return key >= theirs.key })
		if err != nil {
			return err
		}
		k := &key{bucket: b, name: theirs.key, sourceVersions: theirs.versions, stale: theirs.key <= greatest}
		greatest = max(greatest, theirs.key)
		if more && ours.key == theirs.key {
			k.destinationVersions = ours.versions
			ours, err, more = next()
		}
		visit(k)
	}
	passTo(func(string) bool { return false })
	return err
}

func (b *bucket) destinationHistories(ctx context.Context) iter.Seq2[history, error] {
	if !b.exists {
		return func(func(history, error) bool) {}
	}
	return b.destination.histories(ctx, b.ours)
}

func (k *key) listAgain(ctx context.Context) (err error) {
	theirs, gone, err := k.lookUpSource(ctx)
	switch {
	case err != nil:
		return err
	case gone:
		k.sourceVersions = nil
	case len(k.sourceVersions) == 0 && len(theirs) == 0:
		return errUnlisted
	case len(k.sourceVersions) == 0:
		// Unless the source hides it, it is listed out of order, and has its turn then.
		k.destinationVersions = nil
		return k.checkNoObjectIsAbove(ctx)
	case len(theirs) > 0:
		k.sourceVersions = theirs
	}
	if k.exists {
		k.destinationVersions, err = k.destination.historyOf(ctx, k.ours, k.name)
	}
	return err
}

// checkNoObjectIsAbove finds out whether MinIO hides a key that it lists when asked
// for by name, as it does a/b/c while there is an object a.
func (k *key) checkNoObjectIsAbove(ctx context.Context) error {
	if !k.sourceIsMinIO {
		return nil
	}
	for at, letter := range strings.TrimSuffix(k.name, "/") {
		if letter != '/' {
			continue
		}
		if above, err := k.source.historyOf(ctx, k.theirs, k.name[:at]); err != nil {
			return err
		} else if len(above) > 0 {
			return errUnlisted
		}
	}
	return nil
}

// lookUpSource takes a key for gone only if a HEAD agrees, since its copies may be
// pruned: MinIO does not list a/b while there is an object a. It also finds some names invalid.
func (k *key) lookUpSource(ctx context.Context) (theirs []version, gone bool, err error) {
	theirs, err = k.source.historyOf(ctx, k.theirs, k.name)
	if len(theirs) > 0 || (err != nil && s3client.StatusOf(err) != http.StatusBadRequest) {
		return theirs, false, err
	}
	invalid := err != nil
	_, err = k.source.DoWithRetries(ctx, s3client.Request{Method: http.MethodHead, Bucket: k.bucket.name, Key: k.name})
	switch s3client.StatusOf(err) {
	case http.StatusNotFound:
		return nil, !s3client.ResponseOf(err).DeleteMarker, nil
	case http.StatusBadRequest:
		return nil, invalid, nil
	}
	return nil, false, err
}
