package gateway_test

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/minio/minio-go/v7"
	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/objects"
)

// walk follows a listing's markers, and returns its keys and common prefixes.
func (f *fixture) walk(kind, prefix, delimiter string, pageSize int) (names []string) {
	f.Helper()
	query := url.Values{"prefix": {prefix}, "delimiter": {delimiter}, "max-keys": {fmt.Sprint(pageSize)}, "encoding-type": {"url"}}
	decode := func(text string) string {
		decoded, err := url.QueryUnescape(text)
		check(f, err)
		return decoded
	}
	for range 100 {
		page := f.do("GET", "/photos?"+kind+"&"+query.Encode(), "").is(200)
		equal(f, "echoed prefix", decode(page.all("Prefix")[0]), prefix)
		entries := slices.Concat(page.all("Key"), page.all("Prefix")[1:])
		equal(f, "the page is too long", len(entries) > pageSize, false)
		for _, entry := range entries {
			names = append(names, decode(entry))
		}
		if page.one("IsTruncated") == "false" {
			break
		}
		switch kind {
		case "list-type=2":
			query.Set("continuation-token", page.one("NextContinuationToken"))
		case "versions":
			query.Set("key-marker", decode(page.one("NextKeyMarker")))
			query.Set("version-id-marker", page.one("NextVersionIdMarker"))
		case "":
			query.Set("marker", decode(page.one("NextMarker")))
			if delimiter == "" {
				query.Set("marker", names[len(names)-1])
			}
		}
	}
	slices.Sort(names)
	return names
}

func TestListingsAgreeWithAModel(t *testing.T) {
	f := start(t)
	keys := []string{"5%", "a", "a b", "a b/c", "a+b", "a/", "a//b", "a/b", "a/b/c", "a/c", "b\x01", "c\rd", "d/<&>", "é/x"}
	for _, key := range keys {
		f.put(strings.ReplaceAll(strings.ReplaceAll(url.QueryEscape(key), "+", "%20"), "%2F", "/"), "")
	}
	for _, filter := range [][2]string{{"", ""}, {"", "/"}, {"a/", "/"}, {"a ", ""}, {"a", "b"}, {"", "+"}, {"none", "/"}} {
		prefix, delimiter := filter[0], filter[1]
		var want []string
		for _, key := range keys {
			if rest, ok := strings.CutPrefix(key, prefix); ok {
				if before, _, found := strings.Cut(rest, delimiter); found && delimiter != "" {
					key = prefix + before + delimiter
				}
				want = append(want, key)
			}
		}
		slices.Sort(want)
		for _, kind := range []string{"", "list-type=2", "versions"} {
			for _, pageSize := range []int{1, 3, 1000} {
				if got := f.walk(kind, prefix, delimiter, pageSize); !slices.Equal(got, slices.Compact(slices.Clone(want))) {
					t.Errorf("%q with filter %q in pages of %d: got %q, want %q", kind, filter, pageSize, got, want)
				}
			}
		}
	}
	f.do("GET", "/photos?marker=b&max-keys=3", "").lists("Key", "b&#x1;", "c&#xd;d", "d/&lt;&amp;&gt;")
}

func TestListingDescribesAnObject(t *testing.T) {
	f := start(t)
	etag := f.put("dir/key", "body")
	stored, err := f.node.Catalog.Object(t.Context(), f.bucket(), "dir/key", nil)
	check(t, err)
	page, err := f.sdk().ListObjectsV2(t.Context(), &s3.ListObjectsV2Input{Bucket: new(bucket), FetchOwner: new(true), StartAfter: new("a")})
	check(t, err)
	listed := page.Contents[0]
	equal(t, "entry", fmt.Sprintln(*listed.Key, *listed.Size, *listed.ETag, listed.StorageClass, *listed.Owner.ID, *page.StartAfter),
		fmt.Sprintln("dir/key 4", etag, "STANDARD root a"))
	equal(t, "time", listed.LastModified.Sub(stored.Modified), time.Duration(0))
	f.do("GET", "/photos?list-type=2", "").lists("ID").lists("ETag", strings.ReplaceAll(etag, `"`, "&quot;"))
	f.do("GET", "/photos?list-type=2&start-after=dir/key", "").lists("Key")

	versions, err := f.sdk().ListObjectVersions(t.Context(), &s3.ListObjectVersionsInput{Bucket: new(bucket)})
	check(t, err)
	equal(t, "version", fmt.Sprintln(*versions.Versions[0].VersionId, *versions.Versions[0].IsLatest), "null true\n")

	f.do("GET", "/photos?delimiter=/", "").lists("Prefix", "", "dir/")
	f.do("DELETE", "/photos/dir/key?versionId=null", "").is(204)
	f.do("GET", "/photos?delimiter=/", "").lists("Prefix", "")
}

func (f *fixture) bucket() *catalog.Bucket {
	found, err := f.node.Catalog.Bucket(f.Context(), bucket)
	check(f, err)
	return found
}

// fill stores empty objects without going through the gateway, and returns their keys.
func (f *fixture) fill(count int) []string { return f.fillUnder("many/", count) }

func (f *fixture) fillUnder(prefix string, count int) (keys []string) {
	var group errgroup.Group
	group.SetLimit(200)
	into := f.bucket()
	for i := range count {
		key := fmt.Sprintf("%s%08d", prefix, i)
		keys = append(keys, key)
		group.Go(func() error {
			checksum := func() catalog.Checksum { return catalog.Checksum{Algorithm: 3, Digest: make([]byte, 8)} }
			object := &catalog.Object{Summary: catalog.Summary{Key: key}}
			return f.node.Objects.Put(f.Context(), into, object, objects.Content{Body: strings.NewReader(""), Checksum: checksum}, nil)
		})
	}
	check(f, group.Wait())
	return keys
}

func TestPagesAndBatchesHoldAThousandKeys(t *testing.T) {
	f := start(t)
	keys := f.fill(1001)
	f.do("GET", "/photos?list-type=2&max-keys=5000", "").lists("KeyCount", "1000").lists("IsTruncated", "true")
	f.do("GET", "/photos?max-keys=0", "").lists("Key").lists("IsTruncated", "false")
	for _, version1 := range []bool{false, true} {
		var listed []string
		for object := range f.minio(false).ListObjects(t.Context(), bucket, minio.ListObjectsOptions{Recursive: true, UseV1: version1}) {
			check(t, object.Err)
			listed = append(listed, object.Key)
		}
		equal(t, "all keys are listed in order", slices.Equal(listed, keys), true)
	}
	f.deleteBatch(deletionOf(keys...)).fails(400, "MalformedXML")
	f.deleteBatch(deletionOf(keys[1:]...)).is(200).lists("Code")
	f.do("GET", "/photos", "").lists("Key", keys[0])
}

func TestBadListingParametersAreRefused(t *testing.T) {
	f := start(t)
	for _, query := range []string{
		"max-keys=many", "max-keys=-1", "max-keys=2147483648", "encoding-type=base64", "list-type=3", "prefix=%FF",
		"list-type=2&continuation-token=%01", "versions&version-id-marker=null", "uploads&key-marker=a&upload-id-marker=b",
	} {
		f.do("GET", "/photos?"+query, "").fails(400, "InvalidArgument")
	}
}
