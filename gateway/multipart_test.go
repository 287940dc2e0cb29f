package gateway_test

import (
	"crypto/md5"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/minio/minio-go/v7"

	"github.com/flatstore/flatstore/auth"
)

// An upload is a multipart upload, and the parts that its Complete will list.
type upload struct {
	f       *fixture
	key, id string
	listed  string
}

func (f *fixture) upload(key string, headers ...string) upload {
	f.Helper()
	return upload{f: f, key: key, id: f.do("POST", "/photos/"+key+"?uploads", "", headers...).is(200).one("UploadId")}
}

func (u upload) path() string { return "/photos/" + u.key + "?uploadId=" + u.id }

func (u upload) part(number int, body string, headers ...string) reply {
	u.f.Helper()
	return u.f.do("PUT", fmt.Sprint(u.path(), "&partNumber=", number), body, append(headers, unsignedPayload)...)
}

func (u upload) list(number int, body string, elements ...string) upload {
	u.listed += fmt.Sprintf("<Part><ETag>%s</ETag>%s<PartNumber>%d</PartNumber></Part>", etagOf(body), strings.Join(elements, ""), number)
	return u
}

func (u upload) add(number int, body string, headers ...string) upload {
	u.f.Helper()
	u.part(number, body, headers...).is(200).has("ETag: " + etagOf(body))
	return u.list(number, body)
}

func (u upload) complete(headers ...string) reply {
	u.f.Helper()
	return u.f.do("POST", u.path(), "<CompleteMultipartUpload>"+u.listed+"</CompleteMultipartUpload>", headers...)
}

func TestMultipartThroughTheSDKs(t *testing.T) {
	overBoth(t, func(t *testing.T, f *fixture) {
		client, bodies := f.sdk(), []string{noise(14, 5*mebibyte), noise(15, 100)}
		whole := strings.Join(bodies, "")
		created, err := client.CreateMultipartUpload(t.Context(), &s3.CreateMultipartUploadInput{Bucket: new(bucket), Key: new("key")})
		check(t, err)
		var parts []types.CompletedPart
		for i, body := range bodies {
			number := int32(i + 1)
			part, err := client.UploadPart(t.Context(), &s3.UploadPartInput{
				Bucket: new(bucket), Key: new("key"), UploadId: created.UploadId, PartNumber: &number, Body: strings.NewReader(body),
			})
			check(t, err)
			parts = append(parts, types.CompletedPart{PartNumber: &number, ETag: part.ETag, ChecksumCRC32: part.ChecksumCRC32})
		}
		done, err := client.CompleteMultipartUpload(t.Context(), &s3.CompleteMultipartUploadInput{
			Bucket: new(bucket), Key: new("key"), UploadId: created.UploadId, MultipartUpload: &types.CompletedMultipartUpload{Parts: parts},
		})
		check(t, err)
		first, second := md5.Sum([]byte(bodies[0])), md5.Sum([]byte(bodies[1]))
		equal(t, "ETag", *done.ETag, fmt.Sprintf(`"%x-2"`, md5.Sum(append(first[:], second[:]...))))
		equal(t, "location", *done.Location, f.scheme+"://"+f.address+"/photos/key")
		got, err := client.GetObject(t.Context(), &s3.GetObjectInput{Bucket: new(bucket), Key: new("key")})
		check(t, err)
		body, err := io.ReadAll(got.Body) // The SDK verifies the checksum.
		check(t, err)
		equal(t, "body", string(body), whole)
		equal(t, "checksum", *got.ChecksumCRC32, checksumOf(auth.CRC32, whole))
		_, err = client.ListParts(t.Context(), &s3.ListPartsInput{Bucket: new(bucket), Key: new("key"), UploadId: created.UploadId})
		equal(t, "parts of an upload that is over", codeOf(err), "NoSuchUpload")

		for _, size := range []int64{int64(len(whole)), -1} {
			key := fmt.Sprint("minio", size)
			_, err = f.minio(true).PutObject(t.Context(), bucket, key, strings.NewReader(whole), size, minio.PutObjectOptions{PartSize: 5 * mebibyte})
			check(t, err)
			f.get(key).holds(whole).has("ETag: " + *done.ETag)
		}
	})
}

func TestReadingByPart(t *testing.T) {
	f := start(t)
	first, last := noise(16, 5*mebibyte), noise(17, 100)
	u := f.upload("key", "x-amz-checksum-algorithm: SHA1").add(3, first)
	u.add(5, "left out")
	u.add(10_000, last).complete().is(200)
	equal(t, "bytes in blobs", f.blobBytes(), int64(len(first+last)))

	for _, method := range []string{"GET", "HEAD"} {
		f.do(method, "/photos/key?partNumber=2", "", checksumMode).is(206).has("x-amz-mp-parts-count: 2", "Content-Length: 100",
			"Content-Range: bytes 5242880-5242979/5242980", checksumHeader(auth.SHA1, last), "x-amz-checksum-type: COMPOSITE")
		f.do(method, "/photos/key", "", checksumMode, "Range: bytes=-100").has(checksumHeader(auth.SHA1, last))
	}
	f.get("key?partNumber=1").holds(first)
	f.get("key", checksumMode, "Range: bytes=5242870-5242889").holds(first[len(first)-10:] + last[:10]).has("x-amz-checksum-sha1: ")
	f.get("key?partNumber=3").fails(416, "InvalidPartNumber")
	f.get("key?partNumber=0").fails(400, "InvalidArgument")
	f.get("key?partNumber=1", "Range: bytes=0-1").fails(400, "InvalidRequest")

	f.put("plain", "body")
	f.get("plain?partNumber=1").is(206).holds("body").has("x-amz-mp-parts-count: ")
	f.upload("empty").add(1, "").complete().is(200)
	f.get("empty?partNumber=1").is(200).holds("")
}

func TestMultipartChecksums(t *testing.T) {
	f := start(t)
	first, last := noise(18, 5*mebibyte), "last"
	for _, row := range []struct {
		algorithm   auth.Algorithm
		asked, kind string
	}{
		{auth.CRC32, "", "COMPOSITE"}, {auth.SHA256, "COMPOSITE", "COMPOSITE"}, {auth.CRC32C, "FULL_OBJECT", "FULL_OBJECT"}, {auth.CRC64NVME, "", "FULL_OBJECT"},
	} {
		algorithm, want := row.algorithm, checksumOf(row.algorithm, first+last)
		if row.kind == "COMPOSITE" {
			want = checksumOf(algorithm, digestOf(algorithm, first)+digestOf(algorithm, last)) + "-2"
		}
		u := f.upload("key", "x-amz-checksum-algorithm: "+algorithm.String(), "x-amz-checksum-type: "+row.asked).add(1, first)
		u.part(2, last, checksumHeader(auth.SHA1, last)).fails(400, "InvalidRequest")
		u.part(2, last, checksumHeader(algorithm, last)).is(200).has(checksumHeader(algorithm, last))
		element := func(body string) string {
			return fmt.Sprintf("<Checksum%s>%s</Checksum%[1]s>", algorithm, checksumOf(algorithm, body))
		}
		u.list(2, last, element("other")).complete().fails(400, "InvalidPart")
		u = u.list(2, last, element(last))
		u.complete(checksumHeader(algorithm, "other")).fails(400, "BadDigest")
		u.complete(checksumHeader(auth.SHA1, "other")).fails(400, "InvalidRequest")
		u.complete(algorithm.Header()+": "+want).is(200).lists("Checksum"+algorithm.String(), want).lists("ChecksumType", row.kind)
		f.do("HEAD", "/photos/key", "", checksumMode).has(algorithm.Header()+": "+want, "x-amz-checksum-type: "+row.kind)
	}
	f.upload("key", "x-amz-checksum-algorithm: CRC32").add(1, last).complete("x-amz-checksum-type: FULL_OBJECT").fails(400, "BadDigest")
	f.upload("mixed").add(1, first).add(2, last, checksumHeader(auth.CRC32, last)).complete().is(200).lists("ChecksumType")
	for _, kind := range [][2]string{{"CRC64NVME", "COMPOSITE"}, {"SHA1", "FULL_OBJECT"}, {"", "COMPOSITE"}, {"CRC32", "SOME"}, {"CRC7", ""}} {
		f.do("POST", "/photos/key?uploads", "", "x-amz-checksum-algorithm: "+kind[0], "x-amz-checksum-type: "+kind[1]).fails(400, "InvalidRequest")
	}
}

func TestCompleteIsHeldToItsPartsAndMayBeRepeated(t *testing.T) {
	f := start(t)
	full := noise(19, 5*mebibyte)
	u := f.upload("key")
	u.add(1, full[1:]).add(2, full).add(3, "last").complete().fails(400, "EntityTooSmall")
	u.complete().fails(400, "MalformedXML")
	u.list(3, "last").list(2, full).complete().fails(400, "InvalidPartOrder")
	u.list(3, "last").list(3, "last").complete().fails(400, "InvalidPartOrder")
	u.list(3, "other").complete().fails(400, "InvalidPart")
	u.list(4, "last").complete().fails(400, "InvalidPart")
	u.part(0, "").fails(400, "InvalidArgument")
	u.part(10_001, "").fails(400, "InvalidArgument")
	f.do("PUT", u.path(), "x").fails(400, "InvalidArgument")
	f.begin("PUT", u.path()+"&partNumber=1", 5<<30+1).reply().fails(400, "EntityTooLarge")
	upload{f, "key", u.id, strings.Repeat("<Part/>", 10_001)}.complete().fails(400, "MalformedXML")
	upload{f, "other", u.id, ""}.part(1, "x").fails(404, "NoSuchUpload")
	f.get("key").is(404)

	good := u.list(2, full).list(3, "last")
	good.listed = strings.Replace(good.listed, `"`, "", 2) // ETags may have quotes or not.
	good.complete("x-amz-mp-object-size: 4").fails(400, "InvalidRequest")
	etag := good.complete("x-amz-mp-object-size: 5242884", "If-None-Match: *").is(200).one("ETag")
	good.complete("If-None-Match: *").is(200).lists("ETag", etag)
	u.list(3, "last").complete().fails(404, "NoSuchUpload")
	f.do("DELETE", u.path(), "").fails(404, "NoSuchUpload")
	f.get("key").holds(full + "last")
}

func TestPartThatLandsDuringCompleteNeverChangesTheObject(t *testing.T) {
	f := start(t)
	for range 10 {
		u := f.upload("key").add(1, "listed")
		var retry reply
		var racing sync.WaitGroup
		racing.Go(func() { retry = u.part(1, "retried") })
		done := u.complete()
		racing.Wait()
		if done.status == 200 {
			retry.fails(404, "NoSuchUpload")
			f.get("key").holds("listed")
		} else {
			done.fails(400, "InvalidPart")
			retry.is(200)
		}
	}
}

func TestUploadsAndPartsAreListedAndAborted(t *testing.T) {
	f := start(t)
	a, older, newer := f.upload("a"), f.upload("b"), f.upload("b")
	f.upload("dir/c")
	f.do("GET", "/photos?uploads&delimiter=/", "").lists("UploadId", a.id, older.id, newer.id).lists("Prefix", "", "dir/")
	page := f.do("GET", "/photos?uploads&max-uploads=2", "").lists("IsTruncated", "true").lists("NextKeyMarker", "b")
	f.do("GET", "/photos?uploads&prefix=b&key-marker=b&upload-id-marker="+page.one("NextUploadIdMarker"), "").lists("UploadId", newer.id)
	f.do("GET", "/photos?uploads&key-marker=b", "").lists("Key", "dir/c")

	a.add(7, "seven").add(2, "two").add(9, "nine").add(7, "again!")
	var parts []string
	for pager := s3.NewListPartsPaginator(f.sdk(), &s3.ListPartsInput{Bucket: new(bucket), Key: new("a"), UploadId: &a.id, MaxParts: new(int32(2))}); pager.HasMorePages(); {
		page, err := pager.NextPage(t.Context())
		check(t, err)
		for _, part := range page.Parts {
			parts = append(parts, fmt.Sprint(*part.PartNumber, ":", *part.Size))
		}
	}
	equal(t, "parts", fmt.Sprint(parts), "[2:3 7:6 9:4]")
	f.do("GET", a.path()+"&max-parts=0", "").is(200).lists("PartNumber")
	f.do("DELETE", a.path(), "").is(204)
	a.part(1, "late").fails(404, "NoSuchUpload")
	equal(t, "bytes in blobs", f.blobBytes(), 0)
}
