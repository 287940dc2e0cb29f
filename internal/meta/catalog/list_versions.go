package catalog

import (
	"bytes"
	"context"
	"errors"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// ListVersions returns a page of versions and delete markers, by key and then
// newest first. If after is not nil, the versions of the key query.After that
// are older than it are listed too. If after is a null version that has been
// deleted, its position is unknown, so all of that key's versions are listed.
func (c *Catalog) ListVersions(ctx context.Context, bucket *Bucket, query ListQuery, after *VersionID) (Listing[*Object], error) {
	if err := query.check(); err != nil {
		return Listing[*Object]{}, err
	}
	if after == nil || query.After == "" {
		return c.listVersions(ctx, bucket, query, nil)
	}
	if after.IsNull() {
		null, err := c.version(ctx, bucket, query.After, *after)
		if errors.Is(err, ErrNoSuchVersion) {
			return c.listVersions(ctx, bucket, query, new(VersionID(VersionID{}.inverted())))
		} else if err != nil {
			return Listing[*Object]{}, err
		}
		after = &null.Version
	}
	return c.listVersions(ctx, bucket, query, after)
}

// listVersions treats after as a position, whether or not that version exists.
func (c *Catalog) listVersions(ctx context.Context, bucket *Bucket, query ListQuery, after *VersionID) (listing Listing[*Object], err error) {
	m := merger{query: query, after: after}
	currentStart := successor(bucketKey(objectSpace, bucket.ID, query.After))
	olderStart := versionsOf(bucket.ID, query.After, 1).End
	if after != nil {
		currentStart, olderStart = bucketKey(objectSpace, bucket.ID, query.After), successor(versionKey(bucket.ID, query.After, *after))
	}
	ranges := []kv.Range{query.span(bucket.ID, currentStart), query.span(bucket.ID, olderStart), versionsOf(bucket.ID, query.After, 1)}
	if query.Limit <= 0 || bytes.Compare(ranges[0].Start, ranges[0].End) >= 0 {
		_, err := c.readIn(ctx, bucket, kv.Query{})
		return listing, err
	}
	// Read two extra entries: one shows whether there is another page, and one
	// may be a current version that comes before after.
	ranges[0].Limit, ranges[1].Limit = query.Limit+2, query.Limit+2
	result, err := c.readIn(ctx, bucket, kv.Query{Ranges: ranges})
	if err != nil {
		return listing, err
	}
	m.current, m.older = result.Pages[0], result.Pages[1]
	if first := result.Pages[2].Entries; len(first) > 0 && len(m.older.Entries) > 0 && !bytes.Equal(first[0].Key, m.older.Entries[0].Key) {
		m.lastOlder = query.After
	}
	return m.merge()
}

// A merger merges a page of current versions with a page of noncurrent ones.
type merger struct {
	query          ListQuery
	after          *VersionID
	current, older kv.Page
	// lastCurrent and lastOlder are the last keys met in each space.
	lastCurrent, lastOlder string
}

func (m *merger) merge() (listing Listing[*Object], err error) {
	for {
		entry, ok := m.pop()
		if !ok {
			listing.Truncated = m.current.More || m.older.More
			return listing, nil
		}
		name := objectKeyOf(entry.Key)
		var version *Object
		if common, ok := m.query.commonPrefix(name); ok {
			name = common
			if common == listing.Last {
				continue
			}
		} else if version, err = m.decode(entry); err != nil {
			return Listing[*Object]{}, err
		} else if m.after != nil && name == m.query.After && !version.Version.olderThan(*m.after) {
			continue
		}
		if len(listing.Items)+len(listing.Prefixes) == m.query.Limit {
			listing.Truncated = true
			return listing, nil
		}
		listing.Last = name
		if version == nil {
			listing.Prefixes = append(listing.Prefixes, name)
		} else {
			listing.Items = append(listing.Items, version)
		}
	}
}

// pop takes the next entry in order. It stops at the end of a truncated page,
// since that page's next entry might sort before the rest of the other page.
func (m *merger) pop() (kv.Entry, bool) {
	current, older := m.current.Entries, m.older.Entries
	page := &m.current
	switch {
	case len(current) == 0 && (m.current.More || len(older) == 0), len(older) == 0 && m.older.More:
		return kv.Entry{}, false
	case len(current) == 0, len(older) > 0 && bytes.Compare(older[0].Key[1:], current[0].Key[1:]) < 0:
		page = &m.older
	}
	entry := page.Entries[0]
	page.Entries = page.Entries[1:]
	return entry, true
}

func (m *merger) decode(entry kv.Entry) (*Object, error) {
	version, err := decodeObject(entry)
	if err != nil {
		return nil, err
	}
	if entry.Key[0] == objectSpace {
		version.Latest, m.lastCurrent = true, version.Key
	} else {
		version.Latest, m.lastOlder = version.Key != m.lastCurrent && version.Key != m.lastOlder, version.Key
	}
	return version, nil
}

// WalkVersions visits every version and marker under a prefix, from the first
// key above after, in the order of ListVersions. Visit may change the bucket.
func (c *Catalog) WalkVersions(ctx context.Context, bucket *Bucket, prefix, after string, visit func([]*Object) error) error {
	query := ListQuery{Prefix: prefix, After: after, Limit: 1000}
	for last := (*VersionID)(nil); ; {
		page, err := c.listVersions(ctx, bucket, query, last)
		if err != nil || len(page.Items) == 0 {
			return err
		}
		query.After, last = page.Last, new(page.Items[len(page.Items)-1].Version)
		if err := visit(page.Items); err != nil || !page.Truncated {
			return err
		}
	}
}
