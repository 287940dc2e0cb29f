package gateway_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/tags"
)

func tag(key, value string) string {
	return element("Tag", element("Key", key), element("Value", value))
}

// tagging takes keys and values in turn.
func tagging(pairs ...string) string {
	var set []string
	for i := 0; i < len(pairs); i += 2 {
		set = append(set, tag(pairs[i], pairs[i+1]))
	}
	return element("Tagging/TagSet", set...)
}

func numberedTags(count int) string {
	var pairs []string
	for i := range count {
		pairs = append(pairs, fmt.Sprint(i), "")
	}
	return tagging(pairs...)
}

func TestTagsBelongToAVersionAndFollowACopy(t *testing.T) {
	f := start(t)
	f.configure("versioning", versioning("Enabled"))
	client := f.minio(false)
	old, err := client.PutObject(t.Context(), bucket, "key", strings.NewReader("body"), 4, minio.PutObjectOptions{UserTags: map[string]string{"b c": "1+1=2", "a": ""}})
	check(t, err)
	f.put("copy", "", "x-amz-copy-source: photos/key")
	f.put("replaced", "", "x-amz-copy-source: photos/key", "x-amz-tagging-directive: REPLACE", "x-amz-tagging: new=%C3%A9")
	f.upload("parts", "x-amz-tagging: in=parts").add(1, "body").complete().is(200)
	f.put("key", "new", "x-amz-tagging: ")
	f.get("copy?tagging").lists("Key", "a", "b c").lists("Value", "", "1+1=2")
	f.get("replaced?tagging").lists("Value", "é")
	f.get("parts").has("x-amz-tagging-count: 1")
	f.get("missing?tagging").fails(404, "NoSuchKey")
	none, err := f.sdk().GetObjectTagging(t.Context(), &s3.GetObjectTaggingInput{Bucket: new(bucket), Key: new("key")})
	check(t, err)
	equal(t, "has an empty tag set", none.TagSet != nil && len(none.TagSet) == 0, true)

	next, err := tags.ParseObjectTags("x=y")
	check(t, err)
	check(t, client.PutObjectTagging(t.Context(), bucket, "key", next, minio.PutObjectTaggingOptions{VersionID: old.VersionID}))
	f.get("key?tagging&versionId="+old.VersionID).lists("Key", "x").has("x-amz-version-id: " + old.VersionID)
	f.get("key").has("x-amz-tagging-count: ")
	f.do("DELETE", "/photos/key?tagging&versionId="+old.VersionID, "").is(204)
	f.get("key?versionId="+old.VersionID).holds("body").has("x-amz-tagging-count: ", "ETag: "+etagOf("body"))
}

func TestTagsHaveLimits(t *testing.T) {
	f := start(t)
	f.put("key", "body")
	for path, limit := range map[string]int{"/photos/key?tagging": 10, "/photos?tagging": 50} {
		for _, largest := range []string{tagging(strings.Repeat("é", 128), strings.Repeat("é", 256)), numberedTags(limit)} {
			equal(t, path+" takes the most that it may", f.do("PUT", path, largest).status < 300, true)
		}
		for _, bad := range []string{
			numberedTags(limit + 1), tagging("", "a"), tagging("a", "1", "a", "2"), tagging("aws:a", "b"), tagging("a", "&#10;"),
			tagging(strings.Repeat("k", 129), ""), tagging("a", strings.Repeat("v", 257)),
		} {
			f.do("PUT", path, bad).fails(400, "InvalidTag")
		}
		f.do("PUT", path, element("Tagging")).fails(400, "MalformedXML")
		equal(t, "tags of "+path, len(f.do("GET", path, "").all("Key")), limit)
	}
	f.do("PUT", "/photos/key", "", "x-amz-tagging: a=1&a=2").fails(400, "InvalidTag")
	f.do("PUT", "/photos/key", "", "x-amz-tagging: a=%zz").fails(400, "InvalidArgument")
	f.do("PUT", "/new", element("CreateBucketConfiguration/Tags", tag("a", "b"))).is(200)
	f.do("GET", "/new?tagging", "").lists("Key", "a")
}
