package gateway_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/minio/minio-go/v7"
)

func versioning(status string) string { return element("VersioningConfiguration/Status", status) }

func TestVersionsAndDeleteMarkers(t *testing.T) {
	f := start(t)
	f.do("PUT", "/photos/key", "null").is(200).has("x-amz-version-id: ")
	check(t, f.minio(false).EnableVersioning(t.Context(), bucket))
	f.do("GET", "/photos?versioning", "").lists("Status", "Enabled")
	first, second := f.do("PUT", "/photos/key", "first").version(), f.do("PUT", "/photos/key", "second").version()
	marker := f.do("DELETE", "/photos/key", "").is(204).has("x-amz-delete-marker: true").version()

	f.get("key").fails(404, "NoSuchKey").has("x-amz-delete-marker: true", "x-amz-version-id: "+marker)
	f.get("key?versionId="+marker).fails(405, "MethodNotAllowed").has("x-amz-delete-marker: true", "Allow: DELETE")
	f.get("key?versionId=" + first).holds("first").has("x-amz-version-id: " + first)
	f.get("key?versionId=null").holds("null")
	f.get("other?versionId="+first).fails(404, "NoSuchVersion")
	f.get("key?versionId=3").fails(400, "InvalidArgument")
	f.do("PUT", "/photos/copy", "", "x-amz-copy-source: photos/key").fails(404, "NoSuchKey")
	f.do("PUT", "/photos/copy", "", "x-amz-copy-source: photos/key?versionId="+marker).fails(400, "InvalidRequest")
	f.do("GET", "/photos", "").lists("Key")
	f.do("GET", "/photos?versions", "").lists("VersionId", marker, second, first, "null").lists("IsLatest", "true", "false", "false", "false")
	f.do("DELETE", "/photos", "").fails(409, "BucketNotEmpty")

	f.do("DELETE", "/photos/key?versionId="+marker, "").is(204).has("x-amz-delete-marker: true")
	f.get("key").holds("second")
	restored := f.do("PUT", "/photos/key", "", "x-amz-copy-source: photos/key?versionId="+first).has("x-amz-copy-source-version-id: " + first).version()
	f.do("DELETE", "/photos/key?versionId="+first, "").is(204).has("x-amz-delete-marker: ", "x-amz-version-id: "+first)
	f.get("key").holds("first").has("x-amz-version-id: " + restored)

	f.deleteBatch(deletionOf("key")).lists("DeleteMarker", "true")
	client := f.minio(false)
	listed := client.ListObjects(t.Context(), bucket, minio.ListObjectsOptions{WithVersions: true})
	for failure := range client.RemoveObjects(t.Context(), bucket, listed, minio.RemoveObjectsOptions{}) {
		t.Error(failure.Err)
	}
	f.do("DELETE", "/photos", "").is(204)
}

func TestSuspendedVersioningKeepsOneNullVersion(t *testing.T) {
	f := start(t)
	f.put("key", "before")
	f.configure("versioning", versioning("Enabled"))
	kept := f.do("PUT", "/photos/key", "kept").version()
	f.configure("versioning", versioning("Suspended"))
	for _, write := range []func(){
		func() {
			f.do("DELETE", "/photos/key", "").is(204).has("x-amz-version-id: null", "x-amz-delete-marker: true")
		},
		func() { f.do("DELETE", "/photos/key", "").is(204) },
		func() { f.upload("key").add(1, "parts").complete().is(200) },
		func() { f.put("key", "last") },
	} {
		write()
		f.do("GET", "/photos?versions", "").lists("VersionId", "null", kept).lists("IsLatest", "true", "false")
	}
	f.get("key").holds("last").has("x-amz-version-id: null")
	f.do("DELETE", "/photos/key?versionId=null", "").is(204)
	f.get("key").holds("kept")

	f.do("PUT", "/photos?versioning", versioning("Disabled")).fails(400, "MalformedXML")
	f.do("PUT", "/photos?versioning", element("VersioningConfiguration", element("Status", "Enabled"), element("MfaDelete", "Enabled"))).is(501)
	f.do("GET", "/photos?versioning", "").lists("Status", "Suspended")
}

func TestVersionsAreGroupedAndPaged(t *testing.T) {
	f := start(t)
	f.configure("versioning", versioning("Enabled"))
	for _, key := range []string{"a", "p/a", "p/a", "p/a", "p/dir/a", "p/dir/a", "p/dir/b", "p/z", "q"} {
		f.put(key, "")
	}
	f.do("DELETE", "/photos/p/z", "").is(204)
	for _, size := range []int32{1, 2, 4, 1000} {
		var got []string
		input := &s3.ListObjectVersionsInput{Bucket: new(bucket), Prefix: new("p/"), Delimiter: new("/"), MaxKeys: &size}
		counts := map[string]int{}
		for pager := s3.NewListObjectVersionsPaginator(f.sdk(), input); pager.HasMorePages(); {
			page, err := pager.NextPage(t.Context())
			check(t, err)
			for _, version := range page.Versions {
				got = append(got, fmt.Sprint(*version.Key, ":", *version.IsLatest))
			}
			for _, marker := range page.DeleteMarkers {
				counts[*marker.Key]++
			}
			for _, prefix := range page.CommonPrefixes {
				counts[*prefix.Prefix]++
			}
		}
		equal(t, fmt.Sprint("versions in pages of ", size), strings.Join(got, " "), "p/a:true p/a:false p/a:false p/z:false")
		equal(t, fmt.Sprint("markers and prefixes in pages of ", size), fmt.Sprint(counts), "map[p/dir/:1 p/z:1]")
	}
	f.do("GET", "/photos?versions&version-id-marker=null", "").fails(400, "InvalidArgument")
}

func TestConditionsApplyToTheVersionThatIsMeant(t *testing.T) {
	f := start(t)
	f.configure("versioning", versioning("Enabled"))
	old := "/photos/key?versionId=" + f.do("PUT", "/photos/key", "old").version()
	f.put("key", "newer")
	f.do("DELETE", "/photos/key", "", "If-Match: "+etagOf("old")).is(412)
	f.do("DELETE", old, "", "If-Match: "+etagOf("newer")).is(412)
	f.do("DELETE", old, "", "x-amz-if-match-size: 5").is(412)
	f.do("GET", "/photos?versions", "").lists("Size", "5", "3").lists("IsLatest", "true", "false")
	f.do("DELETE", old, "", "If-Match: "+etagOf("old")).is(204)
	f.do("DELETE", "/photos/key", "", "If-Match: "+etagOf("newer")).is(204).has("x-amz-delete-marker: true")
	f.do("PUT", "/photos/key", "", "If-Match: "+etagOf("newer")).fails(404, "NoSuchKey")
	f.put("key", "again", "If-None-Match: *")
}
