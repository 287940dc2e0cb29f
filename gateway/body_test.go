package gateway_test

import (
	"encoding/hex"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/minio/minio-go/v7"

	"github.com/flatstore/flatstore/auth"
)

const checksumMode = "x-amz-checksum-mode: ENABLED"

func algorithms() []auth.Algorithm {
	return []auth.Algorithm{auth.CRC32, auth.CRC32C, auth.CRC64NVME, auth.SHA1, auth.SHA256}
}

func TestEveryChecksumIsVerifiedStoredAndReturnedOnRequest(t *testing.T) {
	overBoth(t, func(t *testing.T, f *fixture) {
		body := noise(4, 100_000)
		for _, algorithm := range algorithms() {
			_, err := f.sdk().PutObject(t.Context(), &s3.PutObjectInput{
				Bucket: new(bucket), Key: new("key"), Body: strings.NewReader(body), ChecksumAlgorithm: types.ChecksumAlgorithm(algorithm.String()),
			})
			check(t, err)
			f.do("PUT", "/photos/key", "other", checksumHeader(algorithm, body)).fails(400, "BadDigest")
			stored, none := checksumHeader(algorithm, body), algorithm.Header()+": "
			f.get("key", checksumMode).holds(body).has(stored, "x-amz-checksum-type: FULL_OBJECT", "Content-Encoding: ")
			f.do("HEAD", "/photos/key", "", checksumMode).has(stored)
			f.get("key", checksumMode, "Range: bytes=0-").has(stored)
			f.get("key", checksumMode, "Range: bytes=1-").has(none)
			f.get("key").has(none)
			f.do("GET", "/photos", "").lists("ChecksumAlgorithm", algorithm.String())
		}
	})
}

func TestObjectWithNoChecksumGetsCRC64NVME(t *testing.T) {
	f := start(t)
	const known = "x-amz-checksum-crc64nvme: rosUhgp5mIg=" // AE8B14860A799888
	f.do("PUT", "/photos/key", "123456789").is(200).has(known)
	f.get("key", checksumMode).has(known)
	f.put("key", "x", "x-amz-tagging: ", "x-amz-sdk-checksum-algorithm: CRC32", checksumHeader(auth.CRC32, "x"))
}

// trailed returns an upload of one unsigned chunk and a trailer.
func (f *fixture) trailed(body, trailer string, headers ...string) *http.Request {
	return f.request("PUT", "/photos/key", fmt.Sprintf("%x\r\n%s\r\n0\r\n%s\r\n\r\n", len(body), body, trailer), append(headers,
		"x-amz-content-sha256: STREAMING-UNSIGNED-PAYLOAD-TRAILER", "x-amz-trailer: x-amz-checksum-crc32",
		fmt.Sprint("x-amz-decoded-content-length: ", len(body)))...)
}

func TestTrailedBodyInsideChunkedTransferEncoding(t *testing.T) {
	overBoth(t, func(_ *testing.T, f *fixture) {
		body := noise(5, 5000)
		r := f.trailed(body, checksumHeader(auth.CRC32, body), "Content-Encoding: gzip,aws-chunked")
		r.ContentLength = -1
		f.send(f.sign(r)).is(200)
		f.get("key").holds(body).has("Content-Encoding: gzip")
	})
}

func TestOneChunkOf100MiBIsAccepted(t *testing.T) {
	f := start(t)
	body := strings.Repeat(noise(6, mebibyte), 100)
	f.send(f.sign(f.trailed(body, checksumHeader(auth.CRC32, body)))).is(200)
	f.get("key", "Range: bytes=-10").holds(body[len(body)-10:]).has("Content-Range: bytes 104857590-104857599/104857600")
}

// signedChunks returns an upload in signed chunks, with no Content-Encoding, after tamper has had its way.
func (f *fixture) signedChunks(body string, tamper func(string) string) *http.Request {
	r := f.sign(f.request("PUT", "/photos/key", "",
		"x-amz-content-sha256: STREAMING-AWS4-HMAC-SHA256-PAYLOAD", fmt.Sprint("x-amz-decoded-content-length: ", len(body))))
	_, seedText, _ := strings.Cut(r.Header.Get("Authorization"), "Signature=")
	seed, err := hex.DecodeString(seedText)
	check(f, err)
	signedAt, err := time.Parse("20060102T150405Z", r.Header.Get("X-Amz-Date"))
	check(f, err)
	signer := v4.NewStreamSigner(aws.Credentials{AccessKeyID: accessKey, SecretAccessKey: secretKey}, "s3", "us-east-1", seed)
	framed := ""
	for _, chunk := range []string{body[:len(body)/2], body[len(body)/2:], ""} {
		signature, err := signer.GetSignature(f.Context(), nil, []byte(chunk), signedAt)
		check(f, err)
		framed += fmt.Sprintf("%x;chunk-signature=%x\r\n%s\r\n", len(chunk), signature, chunk)
	}
	r.Body, r.GetBody, r.ContentLength = io.NopCloser(strings.NewReader(tamper(framed))), nil, int64(len(framed))
	return r
}

func TestSignedChunks(t *testing.T) {
	f := start(t)
	body := noise(7, 200_000)
	f.send(f.signedChunks(body, strings.Clone)).is(200)
	f.get("key").holds(body)

	_, err := f.minio(true).PutObject(t.Context(), bucket, "trailed", strings.NewReader(body), int64(len(body)), minio.PutObjectOptions{Checksum: minio.ChecksumCRC32C})
	check(t, err)
	f.get("trailed", checksumMode).holds(body).has(checksumHeader(auth.CRC32C, body))
}

func TestBadBodyLeavesTheOldObject(t *testing.T) {
	f := start(t)
	f.put("key", "old")
	for _, size := range []int{10, 300_000} {
		body := strings.Repeat("n", size)
		f.do("PUT", "/photos/key", body, contentMD5("other")).fails(400, "BadDigest")
		f.do("PUT", "/photos/key", body, "Content-MD5: short").fails(400, "InvalidDigest")
		f.do("PUT", "/photos/key", body, "x-amz-content-sha256: "+strings.Repeat("0", 64)).fails(400, "XAmzContentSHA256Mismatch")
		f.send(f.sign(f.trailed(body, checksumHeader(auth.CRC32, "other")))).fails(400, "BadDigest")
		f.send(f.sign(f.trailed(body, "x-amz-checksum-crc32"))).fails(400, "MalformedTrailerError")
		f.send(f.signedChunks(body, func(framed string) string { return strings.Replace(framed, "nnn", "non", 1) })).fails(403, "SignatureDoesNotMatch")

		cut := f.begin("PUT", "/photos/key", int64(size)+1).write(body)
		check(t, cut.Conn.(*net.TCPConn).CloseWrite())
		cut.reply().fails(400, "IncompleteBody")
	}
	f.do("PUT", "/photos/key", "", "x-amz-content-sha256: "+strings.Repeat("0", 64)).fails(400, "XAmzContentSHA256Mismatch")
	f.get("key").holds("old")
}

func TestDocumentsAreVerifiedBeforeTheyAreActedOn(t *testing.T) {
	f := start(t)
	f.put("key", "old")
	forged := "x-amz-content-sha256: " + strings.Repeat("0", 64)
	f.do("PUT", "/new", location("eu-west-1"), forged).fails(400, "XAmzContentSHA256Mismatch")
	f.do("POST", "/photos?delete", deletionOf("key"), forged, contentMD5(deletionOf("key"))).fails(400, "XAmzContentSHA256Mismatch")
	f.upload("key").add(1, "new").complete(forged).fails(400, "XAmzContentSHA256Mismatch")
	f.get("key").holds("old")
	f.do("HEAD", "/new", "").is(404)
	f.do("PUT", "/new", location("eu-west-1"), checksumHeader(auth.CRC32, location("eu-west-1"))).is(200)
}
