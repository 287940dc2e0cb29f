package importer

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strconv"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/internal/base/s3client"
)

func clientOf(t *testing.T, handler http.HandlerFunc) *client {
	t.Helper()
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	address := &url.URL{Scheme: "http", Host: server.Listener.Addr().String()}
	return newClient(Source, Endpoint{URL: address}, server.Client().Transport, 0)
}

// pagesOf serves pages of entries such as "a:v1@5", which is the key a, the id v1 and the
// second 5. An id that begins with m is a marker's, and one that ends in ! is the latest.
func pagesOf(pages ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		number, _ := strconv.Atoi(r.URL.Query().Get("key-marker"))
		fmt.Fprintf(w, "<ListVersionsResult><Name>b</Name><Novelty><Of>1</Of></Novelty><EncodingType>url</EncodingType>"+
			"<IsTruncated>%t</IsTruncated><NextKeyMarker>%d</NextKeyMarker>", number+1 < len(pages), number+1)
		for entry := range strings.FieldsSeq(pages[number]) {
			key, rest, _ := strings.Cut(entry, ":")
			id, second, _ := strings.Cut(rest, "@")
			id, latest := strings.CutSuffix(id, "!")
			fmt.Fprintf(w, "<%s><Key>%s</Key><VersionId>%s</VersionId><IsLatest>%t</IsLatest><LastModified>2020-01-01T00:00:0%sZ</LastModified></%[1]s>",
				map[byte]string{'v': "Version", 'm': "DeleteMarker"}[id[0]], key, id, latest, second)
		}
		fmt.Fprint(w, "</ListVersionsResult>")
	}
}

func TestHistoriesAreOldestFirst(t *testing.T) {
	for name, c := range map[string]struct {
		pages []string
		want  string
	}{
		"times tie":            {[]string{"a:v4!@1 a:m3@1 a:v2@1 a:m1@1"}, "a: m1 v2 m3 v4;"},
		"a clock stepped back": {[]string{"a:v3!@1 a:m2@5 a:v1@3"}, "a: v1 m2 v3;"},
		"a key spans pages":    {[]string{"a:v1!@1 b:v3!@3", "", "b:m2@2", "b:v1@1 c:v1!@1"}, "a: v1;b: v1 m2 v3;c: v1;"},
		"markers come apart":   {[]string{"a:v3@3 a:v1@1 c:v2!@2 a:m4!@3 a:m2@2 b:m1!@1", "c:m1@1"}, "a: v1 m2 v3 m4;b: m1;c: m1 v2;"},
		"the current is last":  {[]string{"a:v2@2 a:v1@1 a:v3!@3"}, "a: v1 v2 v3;"},
		"keys are encoded":     {[]string{"a+b%2B%01:v1!@1"}, "a b+\x01: v1;"},
	} {
		got := ""
		for found, err := range clientOf(t, pagesOf(c.pages...)).histories(t.Context(), listing{bucket: "b"}) {
			if err != nil {
				t.Fatalf("%s: %v", name, err)
			}
			got += found.key + ":"
			for _, v := range found.versions {
				got += " " + v.ID
			}
			got += ";"
		}
		if got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestABadListingIsNotAnEmptyBucket(t *testing.T) {
	for _, body := range []string{
		"", "<html></html>", "<ListAllMyBucketsResult/>", "<ListBucketResult/>", "<ListVersionsResult><IsTrunc",
		"<ListVersionsResult><IsTruncated>true</IsTruncated></ListVersionsResult>",
		"<ListVersionsResult><IsTruncated>true</IsTruncated><NextKeyMarker>a</NextKeyMarker></ListVersionsResult>",
	} {
		c := clientOf(t, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, body) })
		if _, err := c.historyOf(t.Context(), listing{bucket: "b"}, "a"); !errors.Is(err, s3client.ErrNotS3) {
			t.Errorf("%q: %v", body, err)
		}
	}
}

func TestBucketsAreListedToTheLastPage(t *testing.T) {
	c := clientOf(t, func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, "<ListAllMyBucketsResult><Buckets><Bucket/></Buckets><ContinuationToken>%s</ContinuationToken></ListAllMyBucketsResult>",
			map[string]string{"": "second"}[r.URL.Query().Get("continuation-token")])
	})
	if all, err := c.buckets(t.Context()); err != nil || len(all) != 2 {
		t.Fatalf("%v, %v", all, err)
	}
}

func TestASettingThatKeepsFailingIsMissing(t *testing.T) {
	for status, complete := range map[int]bool{403: true, 503: false} {
		source := clientOf(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) })
		b := &bucket{run: &run{source: source, ledger: &ledger{found: func(Finding) {}}}, name: "b"}
		if _, err := b.sourceSetting(t.Context(), setting{subresource: "policy"}); err != nil || b.ledger.totals.Complete() != complete {
			t.Errorf("%d: %+v, %v", status, b.ledger.totals, err)
		}
	}
}
