package importer

import (
	"cmp"
	"context"
	"encoding/xml"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/minio/minio-go/v7/pkg/s3utils"
)

const (
	modeHeader  = "X-Amz-Object-Lock-Mode"
	untilHeader = "X-Amz-Object-Lock-Retain-Until-Date"
	holdHeader  = "X-Amz-Object-Lock-Legal-Hold"
)

// labels are what can change after a version is written.
type labels struct {
	// tags are in order of key.
	tags      []tag
	retention retention
	// hold is ON, OFF or empty.
	hold string
	// expired says that there was a retention, which no server would accept now.
	expired bool
}

type tag struct{ Key, Value string }

type tagging struct {
	XMLName xml.Name `xml:"Tagging"`
	TagSet  struct{ Tag []tag }
}

type retention struct {
	XMLName xml.Name `xml:"Retention"`
	Mode    string   `xml:",omitempty"`
	Until   string   `xml:"RetainUntilDate,omitempty"`
}

type legalHold struct {
	XMLName xml.Name `xml:"LegalHold"`
	Status  string
}

func lockIn(header http.Header) (labels, error) {
	found := labels{hold: header.Get(holdHeader)}
	if header.Get(modeHeader) == "" {
		return found, nil
	}
	until, err := time.Parse(time.RFC3339, header.Get(untilHeader))
	if err != nil {
		return found, fmt.Errorf("its retention: %w", err)
	}
	if found.expired = !until.After(time.Now()); !found.expired {
		found.retention = retention{Mode: header.Get(modeHeader), Until: until.UTC().Truncate(time.Millisecond).Format(time.RFC3339Nano)}
	}
	return found, nil
}

func (c *client) tags(ctx context.Context, r request) ([]tag, error) {
	var found tagging
	err := c.readIfAny(ctx, r, &found)
	slices.SortFunc(found.TagSet.Tag, func(a, b tag) int { return cmp.Compare(a.Key, b.Key) })
	return found.TagSet.Tag, err
}

func (l labels) header() http.Header {
	tags := url.Values{}
	for _, t := range l.tags {
		tags.Set(t.Key, t.Value)
	}
	header := http.Header{}
	for name, value := range map[string]string{
		"X-Amz-Tagging": s3utils.QueryEncode(tags), modeHeader: l.retention.Mode, untilHeader: l.retention.Until, holdHeader: l.hold,
	} {
		if value != "" {
			header.Set(name, value)
		}
	}
	return header
}

// changesFrom returns, by subresource, the documents that turn older labels into these.
func (l labels) changesFrom(old labels) map[string]any {
	changes := map[string]any{}
	if !slices.Equal(l.tags, old.tags) {
		changes["tagging"] = tagging{TagSet: struct{ Tag []tag }{l.tags}}
	}
	if l.retention != old.retention {
		changes["retention"] = l.retention
	}
	if (l.hold == "ON") != (old.hold == "ON") {
		changes["legal-hold"] = legalHold{Status: cmp.Or(l.hold, "OFF")}
	}
	return changes
}

// refresh brings the labels of an earlier copy up to date, unless the listings were trusted.
func (k *key) refresh(ctx context.Context, theirs, ours *object) error {
	if !k.written[theirs.ID] {
		k.present++
	}
	if k.progress.advance(theirs.Size); !ours.described {
		return nil
	}
	k.noteLosses(theirs, ours.version)
	changes := theirs.changesFrom(ours.labels)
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

// relabel never bypasses governance, so a retention can only grow.
func (k *key) relabel(ctx context.Context, theirs, ours version, changes map[string]any) error {
	var updated int64
	for subresource, change := range changes {
		document, err := xml.Marshal(change)
		if err == nil && !k.DryRun {
			err = k.destination.store(ctx, ours.request(http.MethodPut, k.bucket.name, subresource), document)
		}
		switch status := statusOf(err); {
		case err == nil:
			updated = 1
		case status == http.StatusBadRequest || status == http.StatusForbidden:
			k.note(Dropped, theirs, "the change of its %s: %v", subresource, err)
		default:
			return err
		}
	}
	k.ledger.add(Totals{Updated: updated})
	return nil
}
