package auth_test

import (
	"net/http"
	"net/url"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/minio/minio-go/v7/pkg/signer"

	"github.com/flatstore/flatstore/auth"
)

func TestParseQuery(t *testing.T) {
	for raw, want := range map[string]url.Values{
		"":                  nil,
		"prefix=a;acl":      {"prefix": {"a;acl"}},
		"acl&&uploads=":     {"acl": {""}, "uploads": {""}},
		"a=b=c&d=x+y%2Bz":   {"a": {"b=c"}, "d": {"x y+z"}},
		"a=2&a=1&a=%C3%A9&": {"a": {"é", "1", "2"}},
	} {
		got, err := auth.ParseQuery(raw)
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %v, %v; want %v", raw, got, err, want)
		}
	}
	for _, raw := range []string{"a=5%", "%zz", strings.Repeat("a&", 1024) + "a"} {
		_, err := auth.ParseQuery(raw)
		wantCode(t, err, "InvalidArgument")
	}
}

func TestRawSemicolonIsSignedAsData(t *testing.T) {
	r := sdkSign(t, newRequest(t, "GET", "/bucket?prefix=a%3Bacl", ""), unsignedPayload, exampleTime)
	r.URL.RawQuery = "prefix=a;acl"
	equal(t, mustVerify(t, r).Query.Encode(), "prefix=a%3Bacl")
}

func TestReorderedValuesLookTheSame(t *testing.T) {
	r := sdkSign(t, newRequest(t, "GET", "/bucket/key?versionId=a&versionId=b", ""), unsignedPayload, exampleTime)
	r.URL.RawQuery = "versionId=b&versionId=a"
	equal(t, mustVerify(t, r).Query.Get("versionId"), "a")
}

func TestRequestWithoutCredentialsIsAnonymous(t *testing.T) {
	got := read(newRequest(t, "PUT", "/bucket/key?Expires=1", "data"))
	must(t, got.err)
	equal(t, got.request.Anonymous(), true)
	equal(t, got.request.Principal, nil)
	equal(t, got.data, "data")
}

func TestHoistedParametersBecomeHeaders(t *testing.T) {
	r := sdkPresign(t, newRequest(t, "PUT", "/bucket/key?X-Amz-Expires=60&partNumber=1&x-amz-meta-a=1&X-Amz-Copy-Source=b%2Fa%2Bb", ""))
	before := r.Header.Clone()
	request := mustVerify(t, r)
	equal(t, request.Header.Get("X-Amz-Meta-A"), "1")
	equal(t, request.Header.Get("X-Amz-Copy-Source"), "b/a+b")
	equal(t, request.Header.Get("X-Amz-Signature"), "")
	equal(t, request.Query.Encode(), "partNumber=1")
	if !reflect.DeepEqual(r.Header, before) {
		t.Errorf("Verify changed the request's headers to %v", r.Header)
	}
}

func TestHoistedParametersMustBeValidHeaders(t *testing.T) {
	for _, query := range []string{"x-amz-meta-a=1%0D%0Ab", "x-amz-meta-a=%00", "x-amz-meta-a%3Ab=1", "x-amz-meta-a=1&X-Amz-Meta-A=2", "x-amz-acl=public-read"} {
		_, err := verify(newRequest(t, "PUT", "/bucket/key?"+query, "", "X-Amz-Acl", "private"))
		wantCode(t, err, "InvalidArgument")
	}
	mustVerify(t, newRequest(t, "PUT", "/bucket/key?x-amz-acl=private", "", "X-Amz-Acl", "private"))
}

func TestPresignedChecksumOfNothingIsAPlaceholder(t *testing.T) {
	put := func(checksum string) outcome {
		r := sdkPresign(t, newRequest(t, "PUT", "/bucket/key?X-Amz-Expires=60&X-Amz-Content-Sha256=UNSIGNED-PAYLOAD"+
			"&x-amz-sdk-checksum-algorithm=CRC32&x-amz-checksum-crc32="+url.QueryEscape(checksum), "data"))
		return receive(verifierAt(exampleTime), r, auth.BodyOptions{DefaultAlgorithm: auth.SHA1})
	}
	placeholder := put("AAAAAA==")
	placeholder.wantSigned(t, "data")
	equal(t, placeholder.body.Checksum().Algorithm, auth.SHA1)
	put(checksumOf(auth.CRC32, "data").String()).wantSigned(t, "data")
	wantCode(t, put("AAAAAQ==").err, "BadDigest")

	inHeader := sdkPresign(t, newRequest(t, "PUT", "/bucket/key?X-Amz-Expires=60", "data", "X-Amz-Checksum-Crc32", "AAAAAA=="))
	wantCode(t, read(inHeader).err, "BadDigest")
}

func TestStripAWSChunked(t *testing.T) {
	for encoding, want := range map[string]string{
		"": "", "aws-chunked": "", "gzip,aws-chunked": "gzip", "AWS-Chunked, gzip": "gzip",
		"deflate, aws-chunked, gzip": "deflate, gzip", "deflate, gzip": "deflate, gzip",
	} {
		equal(t, auth.StripAWSChunked(encoding), want)
	}
}

func TestRequestSaysHowItWasSigned(t *testing.T) {
	const v2, v4 = "AWS", "AWS4-HMAC-SHA256"
	dated := newRequest(t, "GET", "/bucket/key", "", "Date", exampleTime.Format(http.TimeFormat))
	for _, test := range []struct {
		request           *auth.Request
		authType, version string
		signedAt          time.Time
	}{
		{mustVerify(t, signedRequest(t)), "REST-HEADER", v4, exampleTime},
		{mustVerify(t, presignedRequest(t)), "REST-QUERY-STRING", v4, exampleTime},
		{wantForm(t, formV4(formPolicy(anyKeyInPhotos+coversV4)), "").Request, "POST", v4, exampleTime},
		{mustVerify(t, signer.SignV2(*dated, accessKey, secret, false)), "REST-HEADER", v2, exampleTime},
		{mustVerify(t, newRequest(t, "GET", botoGet, "")), "REST-QUERY-STRING", v2, time.Time{}},
		{wantForm(t, formV2(formPolicy(anyKeyInPhotos)), "").Request, "POST", v2, time.Time{}},
		{mustVerify(t, newRequest(t, "GET", "/bucket/key", "")), "", "", time.Time{}},
		{wantForm(t, newFields(), "").Request, "", "", time.Time{}},
	} {
		equal(t, test.request.AuthType, test.authType)
		equal(t, test.request.SignatureVersion, test.version)
		equal(t, test.request.SignedAt.Equal(test.signedAt), true)
	}
}
