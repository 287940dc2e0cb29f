package catalog

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/internal/base/seeded"
)

func TestPagedListingsMatchAModel(t *testing.T) {
	f, random := newFixture(t), seeded.Rand(t)
	word := func(most int) (text string) {
		for range random.IntN(most + 1) {
			text += []string{"a", "b", "/", "é", "\x01", "\U0010ffff"}[random.IntN(6)]
		}
		return text
	}
	var keys []string
	for range 150 {
		keys = append(keys, word(4)+"a")
		f.put(keys[len(keys)-1], 1)
	}
	for range 300 {
		query := ListQuery{Prefix: word(2), Delimiter: word(2), After: word(3), Limit: 1 + random.IntN(20)}
		want := modelListing(keys, query)
		var got []string
		for paged, more := query, true; more; {
			page, err := f.ListObjects(f.ctx, f.bucket, paged)
			f.must(err)
			names := page.Prefixes
			for _, item := range page.Items {
				names = append(names, item.Key)
			}
			slices.Sort(names)
			got = append(got, names...)
			if page.Truncated && (len(names) != query.Limit || len(got) >= len(want)) {
				t.Fatalf("%+v: a truncated page of %q", paged, names)
			}
			paged.After, more = page.Last, page.Truncated
		}
		if !slices.Equal(got, want) {
			t.Fatalf("%#v:\n got %q\nwant %q", query, got, want)
		}
	}
}

func modelListing(keys []string, query ListQuery) []string {
	names := map[string]bool{}
	for _, key := range keys {
		rest, ok := strings.CutPrefix(key, query.Prefix)
		if before, _, found := strings.Cut(rest, query.Delimiter); found && query.Delimiter != "" {
			key = query.Prefix + before + query.Delimiter
		}
		if ok && key > query.After {
			names[key] = true
		}
	}
	return slices.Sorted(maps.Keys(names))
}

func TestKeysThatCannotBeStoredAreRefused(t *testing.T) {
	longest := strings.Repeat("é", MaxKeyBytes/2)
	for key, want := range map[string]error{longest: nil, longest + "a": ErrKeyTooLong, "": ErrInvalidKey, "a\x00": ErrInvalidKey, "\xff": ErrInvalidKey} {
		if err := CheckKey(key); !errors.Is(err, want) {
			t.Errorf("%.10q: %v, want %v", key, err, want)
		}
	}
}
