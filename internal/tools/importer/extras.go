package importer

import (
	"context"
	"net/http"
	"slices"

	"github.com/flatstore/flatstore/internal/base/s3client"
)

// handleExtras prunes or reports the versions that only the destination has.
func (k *key) handleExtras(ctx context.Context) error {
	// One of them may be the only readable copy of a version that was skipped.
	if k.skipped {
		return nil
	}
	extras := slices.Concat(k.unpaired, k.destinationVersions[k.next:])
	if len(extras) == 0 {
		return nil
	}
	imported, err := k.areMarked(ctx, extras)
	if err != nil {
		return err
	}
	for i, v := range extras {
		kind := Extra
		if i == len(extras)-1 && k.next < len(k.destinationVersions) && len(k.sourceVersions) > 0 {
			kind = Conflict // It hides the source's current version.
		}
		switch {
		case !imported:
			k.note(kind, v, "only the destination has this %s, and others than an import have written to its key", nounFor(v))
		case !k.Prune:
			k.note(kind, v, "the source does not have this %s; --prune removes it", nounFor(v))
		default:
			if err := k.prune(ctx, kind, v); err != nil {
				return err
			}
		}
	}
	return nil
}

func nounFor(v version) string {
	switch {
	case v.isMarker():
		return "delete marker"
	case v.isNull():
		return "object"
	}
	return "version"
}

func (k *key) prune(ctx context.Context, kind Kind, v version) (err error) {
	if !k.DryRun {
		removal := v.request(http.MethodDelete, k.bucket.name)
		removal.Header = ifMatch(v)
		_, err = k.destination.Do(ctx, removal)
	}
	if s3client.StatusOf(err) == http.StatusForbidden {
		k.note(kind, v, "the source does not have this %s, and it cannot be removed: %v", nounFor(v), err)
		return nil
	} else if err == nil {
		k.ledger.add(Totals{Pruned: 1})
	}
	return err
}
