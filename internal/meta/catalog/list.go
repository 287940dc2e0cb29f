package catalog

import (
	"bytes"
	"cmp"
	"context"
	"strings"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// A ListQuery asks for a page of a bucket's keys, in bytewise order.
type ListQuery struct {
	Prefix string
	// Keys that have Delimiter after the prefix are rolled up into common prefixes.
	Delimiter string
	// Only keys and common prefixes above After are listed.
	After string
	// Limit bounds items and common prefixes together. A page may stop short of it.
	Limit int
}

// A Listing is a page of objects, versions or uploads.
type Listing[Item any] struct {
	Items    []Item
	Prefixes []string
	// Truncated reports that there is more after Last.
	Truncated bool
	// Last is the page's highest key or common prefix.
	Last string
}

// ListObjects returns a page of current objects.
func (c *Catalog) ListObjects(ctx context.Context, bucket *Bucket, query ListQuery) (Listing[Summary], error) {
	after := successor(bucketKey(objectSpace, bucket.ID, query.After))
	return list(ctx, c, bucket, query, after, decodeSummary)
}

// ListUploads returns a page of unfinished uploads, by key and then by age. If
// afterID is not nil, the later uploads of the key query.After are listed too.
func (c *Catalog) ListUploads(ctx context.Context, bucket *Bucket, query ListQuery, afterID *UploadID) (Listing[*Upload], error) {
	after := append(bucketKey(uploadSpace, bucket.ID, query.After), 1)
	if afterID != nil {
		after = successor(uploadKey(bucket.ID, query.After, *afterID))
	}
	return list(ctx, c, bucket, query, after, func(_ string, entry kv.Entry) (*Upload, error) {
		return decodeUpload(entry)
	})
}

// list makes one range read, from start or later, in the space that start is in.
func list[Item any](
	ctx context.Context, c *Catalog, bucket *Bucket, query ListQuery, start []byte,
	decode func(key string, entry kv.Entry) (Item, error),
) (Listing[Item], error) {
	var listing Listing[Item]
	if err := query.check(); err != nil {
		return listing, err
	}
	span := query.span(bucket.ID, start)
	if query.Limit <= 0 || bytes.Compare(span.Start, span.End) >= 0 {
		_, err := c.readIn(ctx, bucket, kv.Query{})
		return listing, err
	}
	result, err := c.readIn(ctx, bucket, kv.Query{Ranges: []kv.Range{span}})
	if err != nil {
		return listing, err
	}
	page := result.Pages[0]
	listing.Items, listing.Truncated = make([]Item, 0, len(page.Entries)), page.More
	for _, entry := range page.Entries {
		key := objectKeyOf(entry.Key)
		if common, ok := query.commonPrefix(key); ok {
			listing.Prefixes, listing.Last = append(listing.Prefixes, common), common
			continue
		}
		item, err := decode(key, entry)
		if err != nil {
			return Listing[Item]{}, err
		}
		listing.Items, listing.Last = append(listing.Items, item), key
	}
	return listing, nil
}

func (q ListQuery) check() error {
	return cmp.Or(checkText(q.Prefix), checkText(q.Delimiter), checkText(q.After))
}

func (q ListQuery) span(bucket BucketID, start []byte) kv.Range {
	space := start[0]
	prefix := bucketKey(space, bucket, q.Prefix)
	if common, ok := q.commonPrefix(q.After); ok {
		// That common prefix is not above After, so nothing in it is listed.
		start = kv.PrefixEnd(bucketKey(space, bucket, common))
	}
	if bytes.Compare(start, prefix) < 0 {
		start = prefix
	}
	return kv.Range{
		Start: start, End: kv.PrefixEnd(prefix), Limit: q.Limit,
		Delimiter: []byte(q.Delimiter), DelimiterFrom: len(prefix),
	}
}

// commonPrefix returns the common prefix that key is rolled up into, if any.
func (q ListQuery) commonPrefix(key string) (string, bool) {
	if q.Delimiter == "" || !strings.HasPrefix(key, q.Prefix) {
		return "", false
	}
	at := strings.Index(key[len(q.Prefix):], q.Delimiter)
	if at < 0 {
		return "", false
	}
	return key[:len(q.Prefix)+at+len(q.Delimiter)], true
}

// objectKeyOf returns the object key within a key of the store.
func objectKeyOf(key []byte) string {
	name, _, _ := bytes.Cut(key[bucketPrefixBytes:], []byte{0})
	return string(name)
}
