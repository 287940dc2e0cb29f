package gateway_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

func (f *fixture) blobBytes() int64 {
	usage, err := f.node.Catalog.Usage(f.Context())
	check(f, err)
	return usage.HotBytes
}

func TestCopySharesItsSourcesBytesAndOutlivesIt(t *testing.T) {
	f := start(t)
	first, second := noise(9, 5*mebibyte), noise(10, 3000)
	f.upload("source", "Content-Type: image/png", "x-amz-meta-a: 1").add(1, first).add(2, second).complete().is(200)
	etag := f.do("HEAD", "/photos/source", "").header.Get("ETag")
	f.do("PUT", "/other", "").is(200)
	copied, err := f.sdk().CopyObject(t.Context(), &s3.CopyObjectInput{
		Bucket: new("other"), Key: new("copy"), CopySource: new("photos/source"), Metadata: map[string]string{"b": "unused"},
	})
	check(t, err)
	equal(t, "ETag", *copied.CopyObjectResult.ETag, etag)
	equal(t, "checksum", *copied.CopyObjectResult.ChecksumCRC64NVME, checksumOf(auth.CRC64NVME, first+second))
	equal(t, "bytes in blobs", f.blobBytes(), int64(len(first+second)))

	f.do("DELETE", "/photos/source", "").is(204)
	equal(t, "bytes in blobs", f.blobBytes(), int64(len(first+second)))
	f.do("GET", "/other/copy", "").holds(first+second).has("Content-Type: image/png", "x-amz-meta-a: 1", "x-amz-meta-b: ")
	f.do("GET", "/other/copy?partNumber=2", "").holds(second)
}

func TestCopyOntoItselfMustChangeSomething(t *testing.T) {
	f := start(t)
	const source = "x-amz-copy-source: photos/key"
	for _, body := range []string{"", "inline", noise(11, 5000)} {
		f.put("key", body, "Content-Type: image/png", "x-amz-meta-a: 1")
		f.do("PUT", "/photos/key", "", source).fails(400, "InvalidRequest")
		f.put("key", "", source, "x-amz-metadata-directive: REPLACE", "x-amz-meta-b: 2")
		f.do("PUT", "/photos/key", "", source, "x-amz-checksum-algorithm: SHA256").is(200).lists("ChecksumSHA256", checksumOf(auth.SHA256, body))
		f.get("key", checksumMode).holds(body).
			has("Content-Type: binary/octet-stream", "x-amz-meta-a: ", "x-amz-meta-b: 2", checksumHeader(auth.SHA256, body))
	}
}

func TestBadCopiesAreRefused(t *testing.T) {
	f := start(t)
	f.put("key", "body")
	for source, code := range map[string]string{
		"photos/missing": "NoSuchKey", "missing/key": "NoSuchBucket", "photos": "InvalidArgument", "photos/%zz": "InvalidArgument", "": "InvalidArgument",
	} {
		f.do("PUT", "/photos/copy", "", "x-amz-copy-source: "+source).lists("Code", code)
	}
	for _, header := range []string{"x-amz-metadata-directive: MERGE", "x-amz-copy-source-range: bytes=0-1"} {
		f.do("PUT", "/photos/copy", "", "x-amz-copy-source: photos/key", header).fails(400, "InvalidArgument")
	}
	f.get("copy").is(404)
}

func TestUploadPartCopy(t *testing.T) {
	f := start(t)
	body := noise(12, 6*mebibyte)
	f.put("source", body)
	f.put("small", "tail")
	u := f.upload("key", "x-amz-checksum-algorithm: CRC32", "x-amz-checksum-type: FULL_OBJECT")
	const source = "x-amz-copy-source: photos/source"
	u.part(1, "", source, fmt.Sprintf("x-amz-copy-source-range: bytes=7-%d", len(body)-1)).is(200).lists("ChecksumCRC32", checksumOf(auth.CRC32, body[7:]))
	u.part(2, "", "x-amz-copy-source: photos/small").is(200).mentions(strings.Trim(etagOf("tail"), `"`))

	u.part(3, "", source, fmt.Sprintf("x-amz-copy-source-range: bytes=0-%d", len(body))).fails(416, "InvalidRange")
	u.part(3, "", source, `x-amz-copy-source-if-match: "other"`).fails(412, "PreconditionFailed")
	for _, text := range []string{"0-2", "bytes=2-", "bytes=-2", "bytes=2-0", "bytes=0-2,3-5"} {
		u.part(3, "", source, "x-amz-copy-source-range: "+text).fails(400, "InvalidArgument")
	}
	u.list(1, body[7:]).list(2, "tail").complete().is(200)
	f.get("key", checksumMode).holds(body[7:] + "tail").has(checksumHeader(auth.CRC32, body[7:]+"tail"))
}

// repeat stores an object of so many parts, which all share the blob of a small one.
func (f *fixture) repeat(key, body string, parts int) {
	f.put(key, body)
	check(f, f.node.Catalog.WithObject(f.Context(), f.bucket(), key, nil, func(object *catalog.Object, err error) error {
		check(f, err)
		object.Size, object.PartCount, object.Parts = int64(parts*len(body)), parts, slices.Repeat(object.Parts, parts)
		return f.node.Catalog.PutObject(f.Context(), f.bucket(), object, nil, nil)
	}))
}

func TestCopyOfMoreThan5GiBIsRefused(t *testing.T) {
	f := start(t)
	const source = "x-amz-copy-source: photos/huge"
	f.repeat("huge", noise(13, mebibyte), 5<<10)
	f.put("copy", "", source)
	f.repeat("huge", noise(13, mebibyte), 5<<10+1)
	f.do("PUT", "/photos/copy", "", source).fails(400, "InvalidRequest")
	f.upload("copy").part(1, "", source).fails(400, "InvalidRequest")
	f.deleteBatch(deletionOf("huge", "copy")).is(200) // Checking them would read 10 GiB.
}
