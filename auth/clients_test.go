package auth_test

import (
	"crypto/sha256"
	"hash"
	"io"
	"net/http"
	"net/http/httptrace"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/minio/minio-go/v7/pkg/signer"

	"github.com/flatstore/flatstore/auth"
)

var algorithms = []auth.Algorithm{auth.CRC32, auth.CRC32C, auth.CRC64NVME, auth.SHA1, auth.SHA256}

func (s *server) sdkClient() *s3.Client {
	return s3.New(s3.Options{
		BaseEndpoint:     aws.String(s.URL),
		UsePathStyle:     true,
		Region:           "auto",
		Credentials:      credentials.NewStaticCredentialsProvider(accessKey, secret, ""),
		HTTPClient:       s.Client(),
		RetryMaxAttempts: 1,
	})
}

type minioHasher struct{ hash.Hash }

func (minioHasher) Close() {}

func TestAWSSDKUploadsWithEveryChecksum(t *testing.T) {
	eachProtocol(t, func(t *testing.T, s *server) {
		for _, algorithm := range algorithms {
			for _, data := range []string{"", "x", strings.Repeat("0123456789", 20_000)} {
				_, err := s.sdkClient().PutObject(t.Context(), &s3.PutObjectInput{
					Bucket: aws.String("bucket"), Key: aws.String("a//../é* +%az"), Body: strings.NewReader(data),
					ChecksumAlgorithm: types.ChecksumAlgorithm(algorithm.String()),
					ContentEncoding:   aws.String("gzip"), Tagging: aws.String(""),
					Metadata: map[string]string{"note": "two  spaces"},
				})
				got := s.last(t)
				got.wantSigned(t, data)
				must(t, err)
				equal(t, got.body.Size(), int64(len(data)))
				equal(t, got.body.Declared().Algorithm, algorithm)
				equal(t, got.body.Checksum().String(), checksumOf(algorithm, data).String())
				equal(t, auth.StripAWSChunked(got.request.Header.Get("Content-Encoding")), "gzip")
				if s.TLS != nil && data != "" {
					equal(t, got.request.Header.Get("X-Amz-Content-Sha256"), unsignedTrailer)
				}
			}
		}
	})
}

func TestAWSSDKPresignedUpload(t *testing.T) {
	eachProtocol(t, func(t *testing.T, s *server) {
		presigned, err := s3.NewPresignClient(s.sdkClient()).PresignPutObject(t.Context(), &s3.PutObjectInput{
			Bucket: aws.String("bucket"), Key: aws.String("x y"),
			Metadata: map[string]string{"a": "1"}, ExpectedBucketOwner: aws.String("123"),
		})
		must(t, err)
		r := newRequest(t, presigned.Method, presigned.URL, "data")
		r.Header = presigned.SignedHeader
		got := s.send(t, r)
		got.wantSigned(t, "data")
		equal(t, got.request.Header.Get("X-Amz-Expected-Bucket-Owner"), "123")
		equal(t, got.request.Query.Encode(), "x-id=PutObject")
	})
}

func TestMinioStreamingModes(t *testing.T) {
	eachProtocol(t, func(t *testing.T, s *server) {
		for _, size := range []int{0, 1, 65536, 150_000} {
			data := strings.Repeat("z", size)
			trailer := http.Header{"X-Amz-Checksum-Crc32c": {checksumOf(auth.CRC32C, data).String()}}
			for _, trailer := range []http.Header{nil, trailer} {
				r := newRequest(t, "PUT", s.URL+"/bucket/key", data)
				r.Trailer = trailer
				r = signer.StreamingSignV4(r, accessKey, secret, "", region, int64(size), time.Now().UTC(), minioHasher{sha256.New()})
				s.send(t, r).wantSigned(t, data)
			}
			r := newRequest(t, "PUT", s.URL+"/bucket/key", data, "X-Amz-Content-Sha256", unsignedTrailer)
			r = signer.SignV4Trailer(*r, accessKey, secret, "", region, trailer)
			r.Trailer = nil
			s.send(t, r).wantSigned(t, data)
		}
	})
}

// signers sign by the real clock.
func signers(t *testing.T) map[string]func(*http.Request) *http.Request {
	return map[string]func(*http.Request) *http.Request{
		"V4": func(r *http.Request) *http.Request {
			r.Header.Set("X-Amz-Content-Sha256", unsignedPayload)
			return signer.SignV4(*r, accessKey, secret, "", "eu-nowhere-9")
		},
		"presigned V4": func(r *http.Request) *http.Request { return signer.PreSignV4(*r, accessKey, secret, "", "auto", 60) },
		"V2":           func(r *http.Request) *http.Request { return signer.SignV2(*r, accessKey, secret, false) },
		"presigned V2": func(r *http.Request) *http.Request { return signer.PreSignV2(*r, accessKey, secret, 60, false) },
		"Signer": func(r *http.Request) *http.Request {
			must(t, auth.Signer{AccessKey: accessKey, Secret: secret}.Sign(r, nil, time.Now()))
			return r
		},
	}
}

func TestKeysVerifyHoweverTheyAreEscaped(t *testing.T) {
	s := newServer(t, "http")
	for name, sign := range signers(t) {
		for _, path := range []string{
			"b%25az", "x%20y/z", "x%20y%2Fz", "ab@cd", "ab%40cd", "%C3%A9*", "%c3%a9%2A", "a+b", "a%2Bb",
			"/a", "a//b", ".", "a/../b", "a%5Cb", "d/", "%7Ea", "a%3Facl",
		} {
			t.Run(name+" "+path, func(t *testing.T) {
				r := newRequest(t, "GET", s.URL+"/bucket/"+path+"?versionId=a%2Bb+c", "")
				got := s.send(t, sign(r))
				got.wantSigned(t, "")
				equal(t, got.request.Query.Encode(), "versionId=a%2Bb+c")
			})
		}
	}
}

func TestHeaderOnSeveralLinesIsOneValue(t *testing.T) {
	eachProtocol(t, func(t *testing.T, s *server) {
		for _, sign := range signers(t) {
			got := s.send(t, sign(newRequest(t, "PUT", s.URL+"/bucket/key", "",
				"X-Amz-Meta-A", "2", "X-Amz-Meta-A", "1", "X-Amz-Meta-A-B", "x   y", "X-Amz-Meta-A_b", "é")))
			got.wantSigned(t, "")
			equal(t, got.request.Header.Get("X-Amz-Meta-A"), "2,1")
		}
	})
}

func TestSignedHeadersThatNetHTTPConsumes(t *testing.T) {
	sign := signers(t)["V4"]
	eachProtocol(t, func(t *testing.T, s *server) {
		r := newRequest(t, "PUT", s.URL+"/bucket/key", "data", "Expect", "100-continue", "Content-Length", "4")
		s.send(t, sign(r)).wantSigned(t, "data")
	})
	s := newServer(t, "http")
	r := newRequest(t, "PUT", s.URL+"/bucket/key", "data", "Transfer-Encoding", "chunked")
	r.ContentLength = -1
	got := s.send(t, sign(r))
	got.wantSigned(t, "data")
	equal(t, got.body.Size(), -1)
}

func TestTrailerInsideChunkedTransferEncoding(t *testing.T) {
	eachProtocol(t, func(t *testing.T, s *server) {
		r := newRequest(t, "PUT", s.URL+"/bucket/key", "9\r\n123456789\r\n0\r\nx-amz-checksum-crc64nvme:rosUhgp5mIg=\r\n\r\n",
			"X-Amz-Trailer", "x-amz-checksum-crc64nvme", "X-Amz-Decoded-Content-Length", "9")
		r.ContentLength = -1
		got := s.send(t, sdkSign(t, r, unsignedTrailer, time.Now()))
		got.wantSigned(t, "123456789")
		equal(t, got.body.Size(), 9)
	})
}

func TestHostIsTakenAsReceived(t *testing.T) {
	eachProtocol(t, func(t *testing.T, s *server) {
		r := newRequest(t, "GET", s.URL+"/key", "")
		r.Host = "my.bucket.store.test:9000"
		sdkSign(t, r, unsignedPayload, time.Now())
		s.send(t, r).wantSigned(t, "")

		r.Header.Set("X-Forwarded-Host", r.Host)
		r.Host = "other.store.test:9000"
		wantCode(t, s.send(t, r).err, "SignatureDoesNotMatch")
	})
}

func TestOnlyAVerifiedRequestIsAskedForItsBody(t *testing.T) {
	s := newServer(t, "http")
	s.Client().Transport.(*http.Transport).ExpectContinueTimeout = time.Minute
	for _, tampered := range []bool{false, true} {
		r := sdkSign(t, newRequest(t, "PUT", s.URL+"/bucket/key", "data", "Expect", "100-continue"), unsignedPayload, time.Now())
		if tampered {
			r.URL.Path += "2"
		}
		var continued atomic.Bool
		trace := &httptrace.ClientTrace{Got100Continue: func() { continued.Store(true) }}
		got := s.send(t, r.WithContext(httptrace.WithClientTrace(t.Context(), trace)))
		equal(t, got.err != nil, tampered)
		equal(t, continued.Load(), !tampered)
	}
}

func TestOpeningABodyReadsNothing(t *testing.T) {
	r := chunkedRequest(t, signedTrailer, "data")
	source := strings.NewReader("untouched")
	r.Body = io.NopCloser(source)
	_, err := mustVerify(t, r).Body(auth.BodyOptions{})
	must(t, err)
	equal(t, source.Len(), len("untouched"))
}
