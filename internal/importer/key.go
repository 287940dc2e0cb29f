package importer

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
)

// A key is the import of one, in one pass.
type key struct {
	*bucket
	name string
	pass pass
	// Both are oldest first.
	theirVersions, ourVersions []version
	// stale says that they must be listed again.
	stale    bool
	progress *share
	// written has the ids of the source's versions that this run has copied.
	written map[string]bool
	attempt
}

// An attempt is what is forgotten when a key is tried again.
type attempt struct {
	// next is the first of ourVersions that can still be paired.
	next int
	// unpaired are those before it that the source does not have.
	unpaired []version
	// current is the destination's newest version, or zero.
	current version
	// reached is the index of the source's version that is in hand.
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
	from, to := k.span(k.pass, k.theirVersions)
	size := sizeOf(k.theirVersions[from:to])
	k.progress, k.written = &share{k.ledger, size}, map[string]bool{}
	err := k.persist(ctx)
	if ctx.Err() != nil {
		return ctx.Err()
	} else if endsBucket(err) {
		return err
	} else if err != nil {
		k.noteFailure(err)
	}
	k.progress.advance(size)
	k.ledger.add(Totals{Present: k.present})
	k.ledger.report(k.findings...)
	return nil
}

// persist goes on for as long as it gets further, since a long history may meet many faults.
func (k *key) persist(ctx context.Context) error {
	for {
		before := len(k.written)
		err := k.destination.retry(ctx, func() error { return k.try(ctx) })
		if !isExhausted(err) || len(k.written) == before || endsBucket(err) || errors.Is(err, errMismatch) {
			return err
		}
	}
}

func (k *key) noteFailure(err error) {
	kind, at, held := Missing, version{}, ""
	if refused, ok := errors.AsType[*obstacle](err); ok {
		kind = refused.kind
	} else {
		k.unfinished.Store(true)
	}
	if k.reached < len(k.theirVersions) {
		at = k.theirVersions[k.reached]
	}
	if newer := len(k.theirVersions) - k.reached - 1; newer > 0 {
		held = fmt.Sprintf("; the newer versions (%d) wait for it", newer)
	}
	k.note(kind, at, "%v%s", err, held)
}

func (k *key) try(ctx context.Context) error {
	k.attempt = attempt{}
	if k.stale {
		if err := k.listAgain(ctx); err != nil {
			return err
		}
	}
	if k.stale = true; len(k.ourVersions) > 0 {
		k.current = k.ourVersions[len(k.ourVersions)-1]
	}
	from, to := k.span(k.pass, k.theirVersions)
	if from == to && len(k.theirVersions) > 0 {
		return nil
	}
	for ; k.reached < to; k.reached++ {
		err := k.importVersion(ctx, k.theirVersions[k.reached], k.reached >= from)
		if status := statusOf(err); status == http.StatusPreconditionFailed || (status == http.StatusNotFound && !endsBucket(err)) {
			return fmt.Errorf("%w: %w", errChanged, err)
		} else if err != nil {
			return err
		}
	}
	if to < len(k.theirVersions) {
		return nil
	}
	return k.settleExtras(ctx)
}

func (k *key) listAgain(ctx context.Context) error {
	theirs, err := k.source.historyOf(ctx, k.theirs, k.name)
	if len(k.theirVersions) == 0 {
		// Only the destination listed it. The source may find the very name invalid,
		// or may list it out of order, in which case it has its turn then.
		if err != nil && statusOf(err) != http.StatusBadRequest {
			return err
		} else if len(theirs) > 0 {
			k.ourVersions = nil
			return nil
		}
	} else if err != nil {
		return err
	} else if err := k.adopt(ctx, theirs); err != nil {
		return err
	}
	if k.exists {
		k.ourVersions, err = k.destination.historyOf(ctx, k.ours, k.name)
	}
	return err
}

// adopt takes a new listing of the key. An empty one is believed only if the
// key is indeed gone, since some servers mistreat unusual prefixes.
func (k *key) adopt(ctx context.Context, theirs []version) error {
	if len(theirs) == 0 {
		_, err := k.source.call(ctx, k.theirVersions[len(k.theirVersions)-1].request(http.MethodHead, k.bucket.name))
		if statusOf(err) != http.StatusNotFound {
			return ctx.Err()
		}
	}
	k.theirVersions = theirs
	return nil
}

// importVersion pairs a version or copies it. One that is not due was an earlier pass's.
func (k *key) importVersion(ctx context.Context, v version, due bool) error {
	theirs := &object{version: v}
	ours, err := k.pair(ctx, theirs)
	switch {
	case err != nil:
	case ours != nil && due:
		return k.refresh(ctx, theirs, ours)
	case ours != nil:
	case due:
		err = k.appendVersion(ctx, theirs)
	default:
		if err = k.describeTheirs(ctx, theirs); err == nil {
			err = &obstacle{Missing, "it is not at the destination"}
		}
	}
	reason := neverCopied(err)
	if reason == "" {
		return err
	}
	// Newer versions need not wait for one that will never come.
	if k.skipped = true; due {
		k.note(Missing, v, "%s", reason)
	}
	return nil
}

// neverCopied returns why, if the error lies in the version itself.
func neverCopied(err error) string {
	switch refusal := refusalIn(err); {
	case errors.Is(err, errCustomerKey):
		return errCustomerKey.Error()
	case refusal.Code == "InvalidObjectState":
		return "it is archived: restore it at the source"
	case refusal.Side == Destination && slices.Contains([]string{
		"KeyTooLongError", "InvalidURI", "MetadataTooLarge", "RequestHeaderSectionTooLarge", "InvalidTag",
	}, refusal.Code):
		return refusal.Error()
	}
	return ""
}
