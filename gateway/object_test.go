package gateway_test

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/minio/minio-go/v7"
)

func TestObjectsOfEverySizeRoundTrip(t *testing.T) {
	overBoth(t, func(t *testing.T, f *fixture) {
		for _, size := range []int{0, 1, 1024, 1025, 4096, 32<<10 - 100, 64 << 10, 9*mebibyte + 1} {
			body := noise(1, size)
			put, err := f.sdk().PutObject(t.Context(), &s3.PutObjectInput{Bucket: new(bucket), Key: new("key"), Body: strings.NewReader(body)})
			check(t, err)
			equal(t, "ETag", *put.ETag, etagOf(body))
			object, err := f.minio(false).GetObject(t.Context(), bucket, "key", minio.GetObjectOptions{})
			check(t, err)
			got, err := io.ReadAll(object)
			check(t, err)
			check(t, object.Close())
			equal(t, "body", string(got), body)
			f.do("HEAD", "/photos/key", "").is(200).has(fmt.Sprint("Content-Length: ", size), "ETag: "+etagOf(body), "Accept-Ranges: bytes")
		}
		f.do("DELETE", "/photos/key", "").is(204)
		f.do("DELETE", "/photos/key", "").is(204)
		f.get("key").fails(404, "NoSuchKey")
		f.do("HEAD", "/photos/key", "").is(404)
	})
}

func TestKeysAreStoredAsSent(t *testing.T) {
	f := start(t)
	keys := []string{
		"/a", "a//b", ".", "..", "a/../b", `a\b`, "d/", "a", "a/b", "b", "\u00e9", "e\u0301", strings.Repeat("k", 1024),
		"b%az", "x y/z", "ab@cd", "é*", "a+b", "a b", "a?b#c", "../../meta/x", "line\nbreak", "%2F",
	}
	client := f.sdk()
	for _, key := range keys {
		_, err := client.PutObject(t.Context(), &s3.PutObjectInput{Bucket: new(bucket), Key: &key, Body: strings.NewReader(key)})
		check(t, err)
	}
	for _, key := range keys {
		got, err := client.GetObject(t.Context(), &s3.GetObjectInput{Bucket: new(bucket), Key: &key})
		check(t, err)
		body, err := io.ReadAll(got.Body)
		check(t, err)
		equal(t, "body", string(body), key)
	}
	f.do("GET", "/photos?list-type=2", "").lists("KeyCount", fmt.Sprint(len(keys)))
	f.do("PUT", "/photos/"+strings.Repeat("k", 1025), "x").fails(400, "KeyTooLongError")
	f.do("PUT", "/photos/a%00b", "x").fails(400, "InvalidURI")
	f.do("PUT", "/photos/a%FFb", "x").fails(400, "InvalidURI")
}

func TestHeadersAndMetadataComeBack(t *testing.T) {
	f := start(t)
	headers := []string{
		"Content-Type: image/png", "Cache-Control: max-age=60", "Content-Disposition: inline", "Content-Encoding: gzip",
		"Content-Language: sv", "Expires: Thu, 01 Jan 2099 00:00:00 GMT", "X-Amz-Meta-Sha256: AbC", "X-Amz-Meta-Name: Åsa",
	}
	f.put("key", "not gzip", append(headers, "x-amz-meta-many: 1", "x-amz-meta-many: 2", "x-amz-meta-empty: ")...)
	f.get("key").is(200).holds("not gzip").has(headers...).has("x-amz-meta-many: 1,2")
	raw := f.begin("HEAD", "/photos/key", 0, "Connection: close").rest()
	for _, line := range []string{"\r\nx-amz-meta-sha256: AbC\r\n", "\r\nx-amz-meta-empty: \r\n", "\r\nETag: "} {
		equal(t, line+" is on the wire", strings.Contains(raw, line), true)
	}

	f.put("key", "<html><body>a page</body></html>")
	f.get("key").has("Content-Type: binary/octet-stream", "x-amz-meta-name: ")
}

func TestStoredHeadersHaveLimits(t *testing.T) {
	f := start(t)
	f.put("key", "x", "x-amz-meta-a: "+strings.Repeat("v", 2047))
	tooMuch := "x-amz-meta-ab: " + strings.Repeat("v", 2047)
	f.do("PUT", "/photos/key", "x", tooMuch).fails(400, "MetadataTooLarge")
	f.do("POST", "/photos/key?uploads", "", tooMuch).fails(400, "MetadataTooLarge")
	f.do("PUT", "/photos/key", "x", "Content-Disposition: "+strings.Repeat("v", 8<<10)).fails(400, "RequestHeaderSectionTooLarge")
	f.get("key", "Padding: "+strings.Repeat("v", 40<<10)).is(http.StatusRequestHeaderFieldsTooLarge)
}

func TestResponseHeadersCanBeOverriddenButNotInjected(t *testing.T) {
	f := start(t)
	f.put("key", "x", "Content-Type: image/png")
	query := url.Values{}
	var want []string
	for _, name := range []string{"cache-control", "content-disposition", "content-encoding", "content-language", "content-type", "expires"} {
		query.Set("response-"+name, "a; "+name)
		want = append(want, name+": a; "+name)
	}
	f.get("key?" + query.Encode()).is(200).has(want...)
	f.do("HEAD", "/photos/key?"+query.Encode(), "").is(200).has(want...)
	f.get("key?response-content-type=a%0D%0ASet-Cookie:x").fails(400, "InvalidArgument").has("Set-Cookie: ")
	f.do("PUT", "/photos/key?x-amz-meta-a=b%0D%0ASet-Cookie:x", "x").fails(400, "InvalidArgument")
	f.get("key").has("Content-Type: image/png")
}

func TestRanges(t *testing.T) {
	f := start(t)
	for _, size := range []int{100, 200_000} { // in the catalog, and in a blob
		body := noise(2, size)
		f.put("key", body)
		for header, span := range map[string][2]int{
			"bytes=0-0": {0, 0}, "bytes=10-19": {10, 19}, "bytes=90-": {90, size - 1}, "bytes=-7": {size - 7, size - 1},
			"bytes=50-999999": {50, size - 1}, "bytes=-999999": {0, size - 1}, "bytes=5-99999999999999999999": {5, size - 1},
		} {
			contentRange := fmt.Sprintf("Content-Range: bytes %d-%d/%d", span[0], span[1], size)
			f.get("key", "Range: "+header).is(206).holds(body[span[0] : span[1]+1]).has(contentRange)
			f.do("HEAD", "/photos/key", "", "Range: "+header).is(206).has(contentRange, fmt.Sprint("Content-Length: ", span[1]-span[0]+1))
		}
		for _, header := range []string{"bytes=9-3", "bytes=0-1,5-6", "bytes=-", "lines=1-2", "bytes=+1-2", "bytes=1"} {
			f.get("key", "Range: "+header).is(200).holds(body)
		}
		for _, header := range []string{fmt.Sprintf("bytes=%d-", size), "bytes=-0", "bytes=999999-9999999"} {
			f.get("key", "Range: "+header).fails(416, "InvalidRange").lists("ActualObjectSize", fmt.Sprint(size))
		}
	}
	f.put("empty", "")
	f.get("empty", "Range: bytes=0-").fails(416, "InvalidRange")
}

func TestPutNeedsALengthWithinTheLimit(t *testing.T) {
	f := start(t)
	f.begin("PUT", "/photos/key", 5<<30+1).reply().fails(400, "EntityTooLarge")
	f.beginUpload("key", 5<<30)
	f.begin("PUT", "/photos/key", -1).reply().fails(411, "MissingContentLength")
	f.begin("PUT", "/photos/key", -1, "Transfer-Encoding: chunked").write("1\r\nx\r\n0\r\n\r\n").reply().fails(411, "MissingContentLength")
	f.get("key").is(404)
}

func TestContinueIsSentForAnEmptyPutButNotToARefusedOne(t *testing.T) {
	f := start(t)
	w := f.begin("PUT", "/photos/empty", 0, "Expect: 100-continue")
	equal(t, "headers of the 100", len(w.reply().is(100).header), 0)
	w.reply().is(200).has("ETag: " + etagOf(""))

	for _, size := range []int64{0, 10} {
		f.begin("PUT", "/missing/key", size, "Expect: 100-continue").reply().fails(404, "NoSuchBucket")
		w = f.begin("PUT", "/photos/empty", size, "Expect: 100-continue", "If-None-Match: *")
		w.reply().fails(412, "PreconditionFailed")
		if size == 0 {
			equal(t, "what follows the refusal", w.rest(), "")
		}
	}
}
