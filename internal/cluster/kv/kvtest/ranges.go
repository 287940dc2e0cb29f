package kvtest

import (
	"math"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

func readPage(t testing.TB, store kv.Store, r kv.Range) kv.Page {
	t.Helper()
	return Read(t, store, kv.Query{Ranges: []kv.Range{r}}).Pages[0]
}

// describePage lists a page's keys, and then "..." if there are more.
func describePage(page kv.Page) string {
	var words []string
	for _, entry := range page.Entries {
		words = append(words, string(entry.Key))
	}
	if page.More {
		words = append(words, "...")
	}
	return strings.Join(words, " ")
}

func rangesHonourBoundsLimitsAndDelimiters(t *testing.T, store kv.Store) {
	txn := Begin(t, store)
	for key := range strings.FieldsSeq("a b/ b/1 b/c/1 b/c/2 b0 d--1 d--2 \xff\xff1 \xff\xff2") {
		txn.Put([]byte(key), nil)
	}
	Commit(t, store, txn)

	for _, test := range []struct {
		start, end, delimiter string
		from, limit           int
		want                  string
	}{
		{limit: 2, want: "a b/ ..."},
		{start: "b/1", end: "b0", limit: 3, want: "b/1 b/c/1 b/c/2"},
		{start: "e", limit: math.MaxInt, want: "\xff\xff1 \xff\xff2"},
		{start: "c", end: "b", limit: 1, want: ""},
		{start: "a", end: "a", limit: 1, want: ""},
		{end: "c", delimiter: "/", limit: 9, want: "a b/ b0"},
		{end: "c", delimiter: "/", limit: 2, want: "a b/ ..."},
		{end: "b0", delimiter: "/", limit: 2, want: "a b/"},
		{end: "b/c/2", delimiter: "/", limit: 9, want: "a b/"},
		{start: "b/1", end: "c", delimiter: "/", limit: 9, want: "b/1 b0"},
		{end: "c", delimiter: "/", from: 2, limit: 9, want: "a b/ b/1 b/c/1 b0"},
		{start: "d", end: "e", delimiter: "--", limit: 9, want: "d--1"},
		{start: "d", end: "e", delimiter: "--", from: 2, limit: 9, want: "d--1 d--2"},
		{start: "e", delimiter: "\xff\xff", limit: 1, want: "\xff\xff1"},
	} {
		r := kv.Range{
			Start: []byte(test.start), End: []byte(test.end), Limit: test.limit,
			Delimiter: []byte(test.delimiter), DelimiterFrom: test.from,
		}
		if got := describePage(readPage(t, store, r)); got != test.want {
			t.Errorf("%+v: got %q", test, got)
		}
	}
}

func pagesEndAtTheirByteLimit(t *testing.T, store kv.Store) {
	txn := Begin(t, store)
	for _, key := range []string{"a", "b", "c"} {
		txn.Put([]byte(key), make([]byte, kv.MaxRangeBytes/2-len(key)))
	}
	Commit(t, store, txn)
	expect(t, "the first page", describePage(readPage(t, store, kv.Range{Limit: 9})), "a b ...")
	expect(t, "the last page", describePage(readPage(t, store, kv.Range{Start: []byte("b"), Limit: 9})), "b c")
}
