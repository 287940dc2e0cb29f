package importer

import (
	"context"
	"encoding/xml"
	"net/http"
	"slices"

	"github.com/flatstore/flatstore/internal/base/s3client"
)

// refresh brings the labels of an earlier copy up to date, unless the listings were trusted.
func (k *key) refresh(ctx context.Context, theirs, ours *object) error {
	if !k.written[theirs.ID] {
		k.present++
	}
	k.progress.advance(theirs.Size)
	if !ours.described {
		return nil
	}
	k.noteLosses(theirs, ours.version)
	changes := k.chooseChanges(theirs, ours)
	if len(changes) == 0 {
		return nil
	}
	if marked, err := k.isMarked(ctx, ours.version); err != nil {
		return err
	} else if !marked {
		k.note(Conflict, theirs.version, "the destination has it with other tags or another lock, and no import put it there")
		return nil
	}
	return k.relabel(ctx, theirs.version, ours.version, changes)
}

// chooseChanges returns, by subresource, the documents that give a copy the source's labels.
// None shortens a retention, or releases a hold that the source has not itself released.
func (k *key) chooseChanges(theirs, ours *object) map[string]any {
	changes := map[string]any{}
	if !slices.Equal(theirs.tags, ours.tags) {
		changes["tagging"] = tagging{TagSet: struct{ Tag []tag }{theirs.tags}}
	}
	if !ours.retention.covers(theirs.retention) {
		changes["retention"] = theirs.retention
	} else if !theirs.retention.covers(ours.retention) {
		k.note(Dropped, theirs.version, "its weaker retention: the copy keeps the one that it has")
	}
	if theirs.hold == "" && ours.hold == "ON" {
		k.note(Extra, ours.version, "a legal hold, which only the destination has")
	} else if (theirs.hold == "ON") != (ours.hold == "ON") {
		changes["legal-hold"] = legalHold{Status: theirs.hold}
	}
	return changes
}

func (k *key) relabel(ctx context.Context, theirs, ours version, changes map[string]any) error {
	var updated int64
	for subresource, change := range changes {
		document, err := xml.Marshal(change)
		if err == nil && !k.DryRun {
			err = k.destination.PutDocument(ctx, ours.request(http.MethodPut, k.bucket.name, subresource), document)
		}
		switch status := s3client.StatusOf(err); {
		case err == nil:
			updated = 1
		case status == http.StatusBadRequest || status == http.StatusForbidden:
			// Newer versions need not wait for this.
			k.note(Missing, theirs, "the change of its %s: %v", subresource, err)
		default:
			return err
		}
	}
	k.ledger.add(Totals{Updated: updated})
	return nil
}
