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

	"github.com/flatstore/flatstore/internal/base/s3client"
)

const (
	modeHeader  = "X-Amz-Object-Lock-Mode"
	untilHeader = "X-Amz-Object-Lock-Retain-Until-Date"
	holdHeader  = "X-Amz-Object-Lock-Legal-Hold"
)

// labels are a version's tags, retention and legal hold: all that can change after it is written.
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
	Mode    string
	Until   time.Time `xml:"RetainUntilDate"`
}

// covers reports whether it protects as long and as firmly as another.
func (r retention) covers(other retention) bool {
	return other.Mode == "" || (!r.Until.Before(other.Until) && (r.Mode == other.Mode || r.Mode == "COMPLIANCE"))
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
	found.expired = !until.After(time.Now())
	if !found.expired {
		found.retention = retention{Mode: header.Get(modeHeader), Until: until.UTC().Truncate(time.Millisecond)}
	}
	return found, nil
}

// checkLockIsShown asks for what a HEAD did not mention, since a server
// leaves out a lock that the key may not read, and says nothing of that.
func (k *key) checkLockIsShown(ctx context.Context, o *object) error {
	for subresource, shown := range map[string]bool{"retention": o.retention.Mode != "" || o.expired, "legal-hold": o.hold != ""} {
		if shown {
			continue
		}
		_, err := k.source.DoWithRetries(ctx, o.request(http.MethodGet, k.bucket.name, subresource))
		// MinIO answers 400 where there is none.
		if err != nil && !s3client.IsAbsent(err) && s3client.StatusOf(err) != http.StatusBadRequest {
			return fmt.Errorf("its lock cannot be read, which takes s3:GetObjectRetention and s3:GetObjectLegalHold: %w", err)
		}
	}
	return nil
}

func (c *client) tags(ctx context.Context, r s3client.Request) ([]tag, error) {
	var found tagging
	err := c.ReadXMLIfAny(ctx, r, &found)
	slices.SortFunc(found.TagSet.Tag, func(a, b tag) int { return cmp.Compare(a.Key, b.Key) })
	return found.TagSet.Tag, err
}

func (l labels) header() http.Header {
	tags := url.Values{}
	for _, t := range l.tags {
		tags.Set(t.Key, t.Value)
	}
	header := http.Header{}
	if len(tags) > 0 {
		header.Set("X-Amz-Tagging", s3utils.QueryEncode(tags))
	}
	if l.retention.Mode != "" {
		header.Set(modeHeader, l.retention.Mode)
		header.Set(untilHeader, l.retention.Until.Format(time.RFC3339Nano))
	}
	if l.hold != "" {
		header.Set(holdHeader, l.hold)
	}
	return header
}
