package importer

import (
	"context"
	"net/http"
	"slices"

	"github.com/flatstore/flatstore/internal/base/s3client"
)

// appendVersion makes a version the destination's newest.
func (k *key) appendVersion(ctx context.Context, theirs *object) error {
	if err := k.describeSource(ctx, theirs); err != nil {
		return err
	}
	replacesNull := theirs.isNull() && k.keepsNulls
	if err := k.checkWayIsClear(ctx, replacesNull); err != nil {
		return err
	}
	ours, err := k.write(ctx, theirs)
	if err != nil {
		return err
	}
	k.unpaired, k.next = append(k.unpaired, k.destinationVersions[k.next:]...), len(k.destinationVersions)
	if replacesNull {
		k.unpaired = slices.DeleteFunc(k.unpaired, version.isNull)
	}
	k.current, k.written[theirs.ID] = ours, true
	k.noteLosses(theirs, ours)
	k.ledger.add(Totals{Copied: 1, CopiedBytes: theirs.Size})
	return nil
}

// checkWayIsClear refuses to hide or replace what someone else wrote.
func (k *key) checkWayIsClear(ctx context.Context, replacesNull bool) error {
	affected := slices.Clone(k.destinationVersions[k.next:])
	if null := slices.IndexFunc(k.unpaired, version.isNull); replacesNull && null >= 0 {
		affected = append(affected, k.unpaired[null])
	}
	marked, err := k.areMarked(ctx, affected)
	if err == nil && !marked {
		return &permanentError{Conflict, "the destination has something else under this key, which no import put there"}
	}
	return err
}

func (k *key) write(ctx context.Context, theirs *object) (ours version, err error) {
	ours = theirs.version
	if k.DryRun {
		k.progress.advance(theirs.Size)
		return ours, nil
	}
	if err := k.beforeWrite(ctx, k.pass, theirs.isMarker() || theirs.retention.Mode != ""); err != nil {
		return ours, err
	}
	if !theirs.isMarker() {
		ours.ETag, err = k.copyObject(ctx, theirs)
		return ours, err
	}
	condition := k.condition()
	condition.Del("If-None-Match") // A DELETE does not take it.
	_, err = k.destination.Do(ctx, s3client.Request{Method: http.MethodDelete, Bucket: k.bucket.name, Key: k.name, Header: condition})
	return ours, err
}

// condition makes a write fail if the key has changed since it was listed: by a
// client, or by the last request of an import that was killed.
func (k *key) condition() http.Header {
	if k.current.Key == "" || k.current.isMarker() {
		return http.Header{"If-None-Match": {"*"}}
	}
	return ifMatch(k.current)
}

func ifMatch(v version) http.Header {
	if v.ETag == "" {
		return http.Header{}
	}
	return http.Header{"If-Match": {`"` + v.ETag + `"`}}
}
