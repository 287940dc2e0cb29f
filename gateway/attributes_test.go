package gateway_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

func TestAttributesDescribeAnObjectAndPageItsParts(t *testing.T) {
	f := start(t)
	f.put("key", "body", checksumHeader(auth.SHA256, "body"), "x-amz-storage-class: STANDARD_IA")
	got, err := f.sdk().GetObjectAttributes(t.Context(), &s3.GetObjectAttributesInput{
		Bucket: new(bucket), Key: new("key"), ObjectAttributes: types.ObjectAttributes("").Values(),
	})
	check(t, err)
	equal(t, "attributes", fmt.Sprintln(*got.ETag, *got.ObjectSize, got.StorageClass, *got.Checksum.ChecksumSHA256, got.ObjectParts),
		fmt.Sprintln(strings.Trim(etagOf("body"), `"`), "4 STANDARD_IA", checksumOf(auth.SHA256, "body"), nil))
	f.get("key?attributes", "x-amz-object-attributes: ObjectSize").lists("ObjectSize", "4").lists("ETag")
	f.get("key?attributes").fails(400, "InvalidArgument")
	f.get("key?attributes", "x-amz-object-attributes: Colour").fails(400, "InvalidArgument")

	f.repeat("parts", noise(30, 5000), 3)
	page := func(after string) reply {
		return f.get("parts?attributes", "x-amz-object-attributes: ObjectParts", "x-amz-max-parts: 2", "x-amz-part-number-marker: "+after)
	}
	page("0").lists("PartsCount", "3").lists("PartNumber", "1", "2").lists("IsTruncated", "true").lists("NextPartNumberMarker", "2")
	page("2").lists("PartNumber", "3").lists("Size", "5000").lists("IsTruncated", "false")
	page("9").is(200).lists("PartNumber")
	page("-1").fails(400, "InvalidArgument")
}

func TestStorageClassIsReportedAndNeedsNoRestore(t *testing.T) {
	f := start(t)
	f.put("a", "body", "x-amz-storage-class: STANDARD")
	f.put("b", "body", "x-amz-storage-class: STANDARD_IA")
	f.upload("c", "x-amz-storage-class: DEEP_ARCHIVE").add(1, "body").complete().is(200)
	f.put("d", "", "x-amz-copy-source: photos/c")
	f.put("e", "", "x-amz-copy-source: photos/a")
	f.put("e", "", "x-amz-copy-source: photos/e", "x-amz-storage-class: GLACIER")
	f.do("PUT", "/photos/f", "", "x-amz-storage-class: FROZEN").fails(400, "InvalidStorageClass")
	f.do("GET", "/photos", "").lists("StorageClass", "STANDARD", "STANDARD_IA", "DEEP_ARCHIVE", "STANDARD", "GLACIER")
	f.get("a").has("x-amz-storage-class: ")
	f.get("b").holds("body").has("x-amz-storage-class: STANDARD_IA", "x-amz-restore: ")
	equal(t, "is restored already", strings.HasPrefix(f.get("c").holds("body").header.Get("x-amz-restore"), `ongoing-request="false"`), true)
	for key, want := range map[string]string{"b": "InvalidObjectState", "c": "<nil>", "missing": "NoSuchKey"} {
		_, err := f.sdk().RestoreObject(t.Context(), &s3.RestoreObjectInput{Bucket: new(bucket), Key: &key, RestoreRequest: &types.RestoreRequest{Days: new(int32(1))}})
		equal(t, "restoring "+key, codeOf(err), want)
	}
}

func TestQuotaHoldsForEveryWayOfWriting(t *testing.T) {
	f := start(t)
	setQuota := func(quota catalog.Quota) {
		check(t, f.node.Catalog.UpdateBucket(t.Context(), f.bucket(), func(settings *catalog.Settings) error {
			settings.Quota = quota
			return nil
		}))
	}
	setQuota(catalog.Quota{Bytes: 10})
	f.put("key", "123456")
	u := f.upload("parts").add(1, "78")
	for _, got := range []reply{
		f.do("PUT", "/photos/new", "123"), f.do("PUT", "/photos/new", "", "x-amz-copy-source: photos/key"), f.postForm("123", "key", "new"),
		u.part(2, "123"), u.part(2, "", "x-amz-copy-source: photos/key"),
		f.begin("PUT", "/photos/new", mebibyte, "Expect: 100-continue").reply(),
	} {
		got.fails(403, "QuotaExceeded")
	}
	f.put("key", "12345678")
	f.configure("versioning", versioning("Enabled"))
	f.do("PUT", "/photos/key", "1").fails(403, "QuotaExceeded")
	f.do("DELETE", "/photos/key?versionId=null", "").is(204)
	f.put("key", "12345678")

	setQuota(catalog.Quota{Objects: 1})
	f.do("PUT", "/photos/new", "").fails(403, "QuotaExceeded")
	u.complete().fails(403, "QuotaExceeded")
	f.do("DELETE", "/photos/key", "").is(204)
}
