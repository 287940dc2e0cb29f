package auth_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/flatstore/flatstore/auth"
)

func signedRequest(t testing.TB) *http.Request {
	r := newRequest(t, "PUT", "/bucket/key?partNumber=1&uploadId=u", "data", "Content-Type", "text/plain", "X-Amz-Meta-A", "1")
	return sdkSign(t, r, hexSHA256("data"), exampleTime)
}

func presignedRequest(t testing.TB) *http.Request {
	return sdkPresign(t, newRequest(t, "PUT", "/bucket/key?partNumber=1&uploadId=u&X-Amz-Expires=600", "data",
		"Content-Type", "text/plain", "X-Amz-Meta-A", "1"))
}

func TestTamperingWithAnySignedElementIsRefused(t *testing.T) {
	inCredentials := func(old, replacement string) func(*http.Request) {
		return func(r *http.Request) {
			if r.Header.Get("Authorization") == "" {
				replaceInQuery(r, old, replacement)
				return
			}
			replaceInHeader(r, "Authorization", old, replacement)
			replaceInHeader(r, "X-Amz-Date", old, replacement)
		}
	}
	for name, tamper := range map[string]func(*http.Request){
		"method":            func(r *http.Request) { r.Method = http.MethodDelete },
		"path":              func(r *http.Request) { r.URL.Path += "/" },
		"host":              func(r *http.Request) { r.Host += ":81" },
		"length":            func(r *http.Request) { r.ContentLength++; r.Header.Del("Content-Length") },
		"changed parameter": func(r *http.Request) { replaceInQuery(r, "partNumber=1", "partNumber=2") },
		"added parameter":   func(r *http.Request) { r.URL.RawQuery += "&acl" },
		"second value":      func(r *http.Request) { r.URL.RawQuery += "&uploadId=u" },
		"semicolon":         func(r *http.Request) { r.URL.RawQuery += "&a;acl" },
		"hoisted header":    func(r *http.Request) { r.URL.RawQuery += "&x-amz-copy-source=b/k" },
		"dropped parameter": func(r *http.Request) { replaceInQuery(r, "partNumber=1", "") },
		"changed header":    func(r *http.Request) { r.Header.Set("Content-Type", "text/html") },
		"second line":       func(r *http.Request) { r.Header.Add("X-Amz-Meta-A", "2") },
		"dropped header":    func(r *http.Request) { r.Header.Del("X-Amz-Meta-A") },
		"payload mode":      func(r *http.Request) { r.Header.Set("X-Amz-Content-Sha256", unsignedTrailer) },
		"region":            inCredentials(region, "us-east-2"),
		"time":              inCredentials("T000000Z", "T000001Z"),
		"signed headers":    inCredentials("content-type", "content-typo"),
		"signature":         inCredentials("Signature=", "Signature=0"),
	} {
		t.Run(name, func(t *testing.T) {
			for _, r := range []*http.Request{signedRequest(t), presignedRequest(t)} {
				mustVerify(t, r)
				tamper(r)
				_, err := verify(r)
				wantCode(t, err, "SignatureDoesNotMatch")
			}
		})
	}
}

func TestSignatureWithASuffixIsRefused(t *testing.T) {
	r := signedRequest(t)
	r.Header["Authorization"][0] += "0"
	wantCode(t, read(r).err, "SignatureDoesNotMatch")
}

func TestEveryPayloadModeNeedsTheSignature(t *testing.T) {
	for _, mode := range []string{unsignedPayload, hexSHA256(""), unsignedTrailer, signedChunks, signedTrailer} {
		r := sdkSign(t, newRequest(t, "PUT", "/bucket/key", ""), mode, exampleTime)
		r.URL.Path = "/bucket/other"
		_, err := verify(r)
		wantCode(t, err, "SignatureDoesNotMatch")
	}
}

func TestUnsignedAmzHeaderIsRefused(t *testing.T) {
	for _, r := range []*http.Request{signedRequest(t), presignedRequest(t)} {
		r.Header.Set("X-Amz-Copy-Source", "private/key")
		r.Header.Set("X-Amz-Meta-Ab", "")
		_, err := verify(r)
		equal(t, field(wantCode(t, err, "AccessDenied"), "HeadersNotSigned"), "x-amz-copy-source, x-amz-meta-ab")
	}
}

func TestMismatchShowsTheRequestButNoSecret(t *testing.T) {
	const customerKey = "customers-own-key"
	r := sdkSign(t, newRequest(t, "GET", "/b/a%20k?x-amz-copy-source-server-side-encryption-customer-key="+customerKey, "",
		"X-Amz-Server-Side-Encryption-Customer-Key", customerKey), unsignedPayload, exampleTime)
	_, expected, _ := strings.Cut(r.Header.Get("Authorization"), "Signature=")
	replaceInHeader(r, "Authorization", expected, strings.Repeat("0", 64))
	_, err := verify(r)
	refusal := wantCode(t, err, "SignatureDoesNotMatch")
	if !strings.HasPrefix(field(refusal, "CanonicalRequest"), "GET\n/b/a%20k\n") ||
		!strings.HasPrefix(field(refusal, "StringToSign"), "AWS4-HMAC-SHA256\n20130524T000000Z\n") {
		t.Errorf("fields: %q", refusal.Fields)
	}
	for _, hidden := range []string{expected, secret, customerKey} {
		if shown := fmt.Sprint(refusal); strings.Contains(shown, hidden) {
			t.Errorf("%q appears in %q", hidden, shown)
		}
	}
}

func TestBadAuthorizationHeaders(t *testing.T) {
	const malformed = "AuthorizationHeaderMalformed"
	for _, test := range []struct{ old, replacement, code string }{
		{"AWS4-HMAC-SHA256", "Bearer", "InvalidArgument"},
		{"AWS4-HMAC-SHA256", "AWS4-ECDSA-P256-SHA256", "NotImplemented"},
		{"Credential=", "Credentials=", malformed},
		{"Signature=", "Signature=0, Signature=", malformed},
		{accessKey, "", malformed},
		{accessKey, "nobody", "InvalidAccessKeyId"},
		{accessKey, strings.Repeat("k", 257), "InvalidAccessKeyId"},
		{"/20130524/", "/20130523/", malformed},
		{"/s3/", "/sts/", malformed},
		{"aws4_request", "aws5_request", malformed},
		{region, strings.Repeat("r", 129), malformed},
		{"host;", "host;host;", malformed},
		{"host;", "host;;", malformed},
		{"host;", strings.Repeat("h;", 2000), malformed},
		{"host;", "", "AccessDenied"},
		{";x-amz-date", "", "AccessDenied"},
	} {
		r := signedRequest(t)
		replaceInHeader(r, "Authorization", test.old, test.replacement)
		t.Run(test.old, func(t *testing.T) { wantCode(t, read(r).err, test.code) })
	}
}

func TestBadPresignedParameters(t *testing.T) {
	const malformed = "AuthorizationQueryParametersError"
	for _, test := range []struct{ old, replacement, code string }{
		{"X-Amz-Algorithm=", "a=", malformed},
		{"X-Amz-Signature=", "a=", malformed},
		{"X-Amz-Expires=600", "", malformed},
		{"HMAC-SHA256", "HMAC-SHA1", malformed},
		{"HMAC-SHA256", "ECDSA-P256-SHA256", "NotImplemented"},
		{"=600", "=604801", malformed},
		{"=600", "=-1", malformed},
		{"=600", "=18446744073709551616", malformed},
		{"=600", "=600&X-Amz-Expires=600", malformed},
		{"=600", "=601", "SignatureDoesNotMatch"},
		{"T000000Z", "", malformed},
		{"%2Fs3%2F", "%2Fec2%2F", malformed},
		{"uploadId=u", "AWSAccessKeyId=a", "InvalidArgument"},
		{"uploadId=u", "X-Amz-Security-Token=t", "InvalidToken"},
	} {
		r := presignedRequest(t)
		replaceInQuery(r, test.old, test.replacement)
		t.Run(test.old, func(t *testing.T) { wantCode(t, read(r).err, test.code) })
	}
}

func TestMissingAndConflictingCredentials(t *testing.T) {
	for _, test := range []struct {
		change func(*http.Request)
		code   string
	}{
		{func(r *http.Request) { r.Header.Add("Authorization", r.Header.Get("Authorization")) }, "InvalidArgument"},
		{func(r *http.Request) { r.URL.RawQuery = presignedRequest(t).URL.RawQuery }, "InvalidArgument"},
		{func(r *http.Request) { r.URL.RawQuery = "Signature=a" }, "InvalidArgument"},
		{func(r *http.Request) { r.Header.Set("X-Amz-Security-Token", "t") }, "InvalidToken"},
		{func(r *http.Request) { r.Header.Del("X-Amz-Date") }, "AccessDenied"},
		{func(r *http.Request) { r.Header.Add("X-Amz-Date", "20130524T000000Z") }, "AccessDenied"},
		{func(r *http.Request) { r.Header.Del("X-Amz-Content-Sha256") }, "InvalidRequest"},
		{func(r *http.Request) { r.Header.Set("X-Amz-Content-Sha256", "abc") }, "InvalidArgument"},
		{func(r *http.Request) {
			r.Header.Set("X-Amz-Content-Sha256", "STREAMING-AWS4-ECDSA-P256-SHA256-PAYLOAD")
		}, "NotImplemented"},
		{func(r *http.Request) {
			r.Header.Del("Authorization")
			r.Header.Set("X-Amz-Content-Sha256", signedChunks)
		}, "InvalidRequest"},
	} {
		r := signedRequest(t)
		test.change(r)
		t.Run(test.code, func(t *testing.T) { wantCode(t, read(r).err, test.code) })
	}
}

func TestClockLimits(t *testing.T) {
	const skew, week = 15 * time.Minute, 7 * 24 * time.Hour
	weekLong := sdkPresign(t, newRequest(t, "GET", "/bucket/key?X-Amz-Expires=604800", ""))
	for _, test := range []struct {
		r          *http.Request
		edge, step time.Duration
		code       string
	}{
		{signedRequest(t), skew, time.Second, "RequestTimeTooSkewed"},
		{signedRequest(t), -skew, -time.Second, "RequestTimeTooSkewed"},
		{presignedRequest(t), 600 * time.Second, time.Second, "AccessDenied"},
		{presignedRequest(t), -skew, -time.Second, "AccessDenied"},
		{weekLong, week, time.Second, "AccessDenied"},
	} {
		_, err := verifierAt(exampleTime.Add(test.edge)).Verify(test.r, "")
		must(t, err)
		_, err = verifierAt(exampleTime.Add(test.edge+test.step)).Verify(test.r, "")
		wantCode(t, err, test.code)
	}
}

func TestFixedRegionIsEnforcedAndNamed(t *testing.T) {
	in := func(region string) *auth.Verifier {
		return auth.NewVerifier(auth.Config{Lookup: lookup, Region: region, Now: func() time.Time { return exampleTime }})
	}
	for code, r := range map[string]*http.Request{
		"AuthorizationHeaderMalformed":      signedRequest(t),
		"AuthorizationQueryParametersError": presignedRequest(t),
	} {
		_, err := in(region).Verify(r, "")
		must(t, err)
		_, err = in("eu-west-1").Verify(r, "")
		equal(t, field(wantCode(t, err, code), "Region"), "eu-west-1")
	}
}

func TestEveryRequestSeesTheCurrentKey(t *testing.T) {
	key, failure := auth.Key{Secret: secret}, error(nil)
	verifier := auth.NewVerifier(auth.Config{
		Lookup: func(context.Context, string) (auth.Key, error) { return key, failure },
		Now:    func() time.Time { return exampleTime },
	})
	try := func(secret string) error {
		r := newRequest(t, "GET", "/", "")
		must(t, auth.Signer{AccessKey: "with/slash", Secret: secret}.Sign(r, nil, exampleTime))
		_, err := verifier.Verify(r, "")
		return err
	}
	must(t, try(secret))
	key.Secret = "changed"
	wantCode(t, try(secret), "SignatureDoesNotMatch")
	must(t, try("changed"))
	failure = fmt.Errorf("disabled: %w", auth.ErrUnknownKey)
	wantCode(t, try("changed"), "InvalidAccessKeyId")

	failure = context.DeadlineExceeded
	err := try("changed")
	if _, refused := errors.AsType[*auth.Error](err); refused || !errors.Is(err, failure) {
		t.Fatalf("a failed lookup gave %v", err)
	}
	key.Secret, failure = "", nil
	wantCode(t, try(""), "InvalidAccessKeyId")
}
