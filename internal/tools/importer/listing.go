package importer

import (
	"cmp"
	"context"
	"encoding/xml"
	"fmt"
	"iter"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/flatstore/flatstore/internal/base/s3client"
)

const (
	pageEntries   = 1000
	lookUpEntries = 50
)

// A listing says what to list.
type listing struct {
	bucket, prefix string
	// plain lists objects and not versions, which some servers do not know.
	plain   bool
	entries int
}

type page struct {
	XMLName                              xml.Name
	IsTruncated                          bool
	EncodingType                         string
	NextKeyMarker, NextContinuationToken string
	NextVersionMarker                    string `xml:"NextVersionIdMarker"`
	// Entries has versions and markers in one slice, since only their order breaks a tie in time.
	Entries []version `xml:",any"`
}

// histories yields keys in the server's order. It holds a page, and the key that spans pages.
func (c *client) histories(ctx context.Context, l listing) iter.Seq2[history, error] {
	return func(yield func(history, error) bool) {
		open := map[string][]version{}
		for after := (url.Values{}); after != nil; {
			entries, next, err := c.listPage(ctx, l, after)
			if err != nil {
				yield(history{}, err)
				return
			}
			after = next
			last := gather(open, entries)
			for _, key := range slices.Sorted(maps.Keys(open)) {
				if after != nil && (key == last || len(entries) == 0) {
					continue
				}
				versions := open[key]
				delete(open, key)
				if !yield(history{key, oldestFirst(versions)}, nil) {
					return
				}
			}
		}
	}
}

// historyOf lists one key, which comes before all others that begin with it.
func (c *client) historyOf(ctx context.Context, l listing, key string) ([]version, error) {
	l.prefix, l.entries = key, lookUpEntries
	for found, err := range c.histories(ctx, l) {
		if err != nil || found.key == key {
			return found.versions, err
		} else if found.key > key {
			break
		}
	}
	return nil, nil
}

// listPage returns a page, and the parameters for the next if there is one.
func (c *client) listPage(ctx context.Context, l listing, after url.Values) (entries []version, next url.Values, err error) {
	query := url.Values{"encoding-type": {"url"}, "prefix": {l.prefix}, "max-keys": {strconv.Itoa(cmp.Or(l.entries, pageEntries))}}
	maps.Copy(query, after)
	if l.plain {
		query.Set("list-type", "2")
	} else {
		query.Set("versions", "")
	}
	var p page
	if err := c.ReadXML(ctx, s3client.Request{Bucket: l.bucket, Query: query}, &p); err != nil {
		return nil, nil, err
	}
	if err := p.decodeEntries(l.plain); err != nil {
		return nil, nil, fmt.Errorf("the %s's listing: %w", c.Name, err)
	}
	next = p.next()
	if next != nil && (len(next) == 0 || next.Encode() == after.Encode()) {
		return nil, nil, fmt.Errorf("the %s's listing does not advance: %w", c.Name, s3client.ErrNotS3)
	}
	return p.Entries, next, nil
}

func (p *page) decodeEntries(plain bool) (err error) {
	// Any other document would pass for an empty bucket, or for one with no old versions.
	name := p.XMLName.Local
	if !strings.HasPrefix(name, "List") || name == "ListAllMyBucketsResult" || (!plain && !strings.Contains(name, "Version")) {
		return s3client.ErrNotS3
	}
	p.Entries = slices.DeleteFunc(p.Entries, func(v version) bool { return v.Key == "" })
	for i := range p.Entries {
		v := &p.Entries[i]
		v.ETag = strings.Trim(v.ETag, `"`)
		if v.Key, err = decodeKey(v.Key, p.EncodingType); err != nil {
			return err
		}
	}
	p.NextKeyMarker, err = decodeKey(p.NextKeyMarker, p.EncodingType)
	return err
}

func decodeKey(key, encoding string) (string, error) {
	if encoding == "url" {
		return url.QueryUnescape(key)
	}
	return key, nil
}

func (p *page) next() url.Values {
	if !p.IsTruncated {
		return nil
	}
	next := url.Values{
		"key-marker": {p.NextKeyMarker}, "version-id-marker": {p.NextVersionMarker}, "continuation-token": {p.NextContinuationToken},
	}
	maps.DeleteFunc(next, func(_ string, values []string) bool { return values[0] == "" })
	return next
}
