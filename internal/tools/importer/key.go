package importer

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"unicode/utf8"

	"github.com/flatstore/flatstore/internal/base/s3client"
)

// A key is the state of one key's import, in one pass.
type key struct {
	*bucket
	name string
	pass pass
	// Both are oldest first.
	sourceVersions, destinationVersions []version
	// stale says that both sides must be listed again.
	stale    bool
	progress *share
	// written has the ids of the source's versions that this run has copied.
	written map[string]bool
	attempt
}

// An attempt is what is forgotten when a key is tried again.
type attempt struct {
	// next is the first of destinationVersions that can still be paired.
	next int
	// unpaired are those before it that the source does not have.
	unpaired []version
	// current is the destination's newest version, or zero.
	current version
	// reached is the index of the source's version that is being imported.
	reached  int
	skipped  bool
	present  int64
	findings []Finding
}

func (k *key) note(kind Kind, v version, format string, args ...any) {
	finding := Finding{Kind: kind, Bucket: k.bucket.name, Key: k.name, Reason: fmt.Sprintf(format, args...)}
	if !v.isNull() {
		finding.Version = v.ID
	}
	k.findings = append(k.findings, finding)
}

// importAll returns only an error that should stop the other keys.
func (k *key) importAll(ctx context.Context) error {
	from, to := k.span(k.pass, k.sourceVersions)
	size := sizeOf(k.sourceVersions[from:to])
	k.progress, k.written = &share{k.ledger, size}, map[string]bool{}
	switch err := k.retryWhileProgressing(ctx); {
	case ctx.Err() != nil:
		return ctx.Err()
	case endsBucket(err):
		return err
	case err != nil:
		k.noteFailure(err)
	}
	k.progress.advance(size)
	k.ledger.add(Totals{Present: k.present})
	k.ledger.report(k.findings...)
	return nil
}

// retryWhileProgressing keeps retrying as long as each round copies something, since a long history may meet many faults.
func (k *key) retryWhileProgressing(ctx context.Context) error {
	for {
		before := len(k.written)
		err := k.destination.retryCopy(ctx, func() error { return k.try(ctx) })
		if !s3client.IsExhausted(err) || len(k.written) == before || endsBucket(err) || errors.Is(err, errMismatch) {
			return err
		}
	}
}

func (k *key) noteFailure(err error) {
	kind, at, held := Missing, version{}, ""
	if refused, ok := errors.AsType[*permanentError](err); ok {
		kind = refused.kind
	} else {
		k.unfinished.Store(true)
	}
	if k.reached < len(k.sourceVersions) {
		at = k.sourceVersions[k.reached]
	}
	if newer := len(k.sourceVersions) - k.reached - 1; newer > 0 {
		held = fmt.Sprintf("; the newer versions (%d) wait for it", newer)
	}
	k.note(kind, at, "%v%s", err, held)
}

func (k *key) try(ctx context.Context) error {
	k.attempt = (attempt{})
	if !utf8.ValidString(k.name) {
		return &permanentError{Missing, "its key is not UTF-8"}
	}
	if k.stale {
		if err := k.listAgain(ctx); err != nil {
			return err
		}
	}
	k.stale = true
	if len(k.destinationVersions) > 0 {
		k.current = k.destinationVersions[len(k.destinationVersions)-1]
	}
	from, to := k.span(k.pass, k.sourceVersions)
	if from == to && len(k.sourceVersions) > 0 {
		return nil
	}
	for ; k.reached < to; k.reached++ {
		err := k.importVersion(ctx, k.sourceVersions[k.reached], k.reached >= from)
		if status := s3client.StatusOf(err); status == http.StatusPreconditionFailed || (status == http.StatusNotFound && !endsBucket(err)) {
			return fmt.Errorf("%w: %w", errChanged, err)
		} else if err != nil {
			return err
		}
	}
	if to < len(k.sourceVersions) {
		return nil
	}
	return k.handleExtras(ctx)
}
