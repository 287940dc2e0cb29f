package importer

import (
	"context"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/flatstore/flatstore/internal/base/s3client"
)

// A bucket is the state of one bucket's import.
type bucket struct {
	*run
	name string
	// theirs and ours list the source and the destination.
	theirs, ours listing
	// versioning is the source's status.
	versioning string
	// exists is false only in a dry run.
	exists bool
	// sourceIsMinIO saves two requests for each object: it has no ACLs, and counts tags in a HEAD.
	sourceIsMinIO bool
	// locked says that the source has object lock.
	locked bool
	// keepsNulls says that a null version can be written as one.
	keepsNulls bool
	// mark is the headers that mark a version, or nil if the bucket takes none.
	mark     http.Header
	settings []setting
	// unfinished says that a key failed in a way that another run may mend.
	unfinished atomic.Bool

	mu sync.Mutex
	// destinationVersioning is the destination's status, which changes from pass to pass.
	destinationVersioning string
	// imposesRetention says that the destination has a default retention of its own.
	imposesRetention bool
}

func (b *bucket) importAll(ctx context.Context) error {
	for _, step := range []func(context.Context) error{b.prepare, b.readSettings, b.sweepUploads, b.copyKeys, b.applySettings} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (b *bucket) report(kind Kind, format string, args ...any) {
	b.ledger.report(Finding{Kind: kind, Bucket: b.name, Reason: fmt.Sprintf(format, args...)})
}

// prepare makes the bucket, with only those settings that its objects depend on.
func (b *bucket) prepare(ctx context.Context) error {
	if err := b.inspectSource(ctx); err != nil {
		return err
	}
	if err := b.create(ctx); err != nil || !b.exists {
		return err
	}
	state, err := b.destination.versioning(ctx, b.name)
	if err != nil {
		return err
	}
	lock, err := b.destination.lock(ctx, b.name)
	if err != nil {
		return err
	}
	b.destinationVersioning, b.imposesRetention = state.Status, lock.DefaultMode != ""
	b.keepsNulls = !b.locked && lock.ObjectLockEnabled == "" && (b.versioning != "" || state.Status != enabled)
	if b.locked && lock.ObjectLockEnabled == "" && !b.DryRun {
		if err := b.setVersioning(ctx, enabled); err != nil {
			return err
		}
		if err := b.destination.PutDocument(ctx, s3client.Subresource(b.name, lockSubresource), []byte(bareLock)); err != nil {
			return err
		}
	}
	return b.chooseMark(ctx)
}

func (b *bucket) inspectSource(ctx context.Context) error {
	got, err := b.source.DoWithRetries(ctx, s3client.Request{Method: http.MethodHead, Bucket: b.name})
	if err != nil {
		return err
	}
	state, err := b.source.versioning(ctx, b.name)
	if err != nil {
		return err
	}
	if state.MfaDelete == enabled {
		b.report(Dropped, "MFA delete")
	}
	if state.ExcludeFolders || len(state.ExcludedPrefixes) > 0 {
		b.report(Dropped, "the prefixes and folders that are excluded from versioning")
	}
	b.sourceIsMinIO, b.versioning = got.Header.Get("Server") == "MinIO", state.Status
	b.theirs, b.ours = listing{bucket: b.name, plain: state.Status == ""}, listing{bucket: b.name}
	lock, err := b.source.lock(ctx, b.name)
	b.locked = lock.ObjectLockEnabled == enabled
	return err
}

func (b *bucket) create(ctx context.Context) error {
	err := b.destination.checkBucket(ctx, b.name)
	if s3client.StatusOf(err) == http.StatusNotFound {
		if b.DryRun {
			b.keepsNulls = true
			return nil
		}
		_, err = b.destination.DoWithRetries(ctx, s3client.Request{Method: http.MethodPut, Bucket: b.name})
	}
	b.exists = err == nil || s3client.CodeOf(err) == "BucketAlreadyOwnedByYou"
	if b.exists {
		return nil
	}
	return err
}

// setVersioning does nothing for an empty status.
func (b *bucket) setVersioning(ctx context.Context, status string) error {
	if status == "" || status == b.destinationVersioning || b.DryRun {
		return nil
	}
	// If the answer is lost, nothing is known.
	b.destinationVersioning = ""
	document := "<VersioningConfiguration><Status>" + status + "</Status></VersioningConfiguration>"
	if err := b.destination.PutDocument(ctx, s3client.Subresource(b.name, "versioning"), []byte(document)); err != nil {
		return err
	}
	b.destinationVersioning = status
	return nil
}

// beforeWrite readies the bucket for a new version. A run that has nothing to write changes nothing.
func (b *bucket) beforeWrite(ctx context.Context, p pass, retained bool) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if err := b.liftSettings(ctx, retained); err != nil {
		return err
	}
	if b.imposesRetention && !retained {
		return &permanentError{Conflict, "it has no retention, and the destination's own default would give it one"}
	}
	return b.setVersioning(ctx, b.versioningFor(p))
}
