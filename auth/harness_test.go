package auth_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"github.com/flatstore/flatstore/auth"
)

// The credentials and the time of the examples in the S3 documentation.
const (
	accessKey = "AKIAIOSFODNN7EXAMPLE"
	secret    = "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY"
	region    = "us-east-1"
)

var exampleTime = time.Date(2013, 5, 24, 0, 0, 0, 0, time.UTC)

const (
	unsignedPayload = "UNSIGNED-PAYLOAD"
	unsignedTrailer = "STREAMING-UNSIGNED-PAYLOAD-TRAILER"
	signedChunks    = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD"
	signedTrailer   = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER"
)

func lookup(_ context.Context, key string) (auth.Key, error) {
	if key != accessKey {
		return auth.Key{}, auth.ErrUnknownKey
	}
	return auth.Key{Secret: secret, Principal: "alice"}, nil
}

func verifierAt(now time.Time) *auth.Verifier {
	return auth.NewVerifier(auth.Config{Lookup: lookup, Now: func() time.Time { return now }})
}

func verify(r *http.Request) (*auth.Request, error) {
	return verifierAt(exampleTime).Verify(r, "")
}

func mustVerify(t testing.TB, r *http.Request) *auth.Request {
	t.Helper()
	request, err := verify(r)
	must(t, err)
	return request
}

// newRequest takes headers as alternating names and values.
func newRequest(t testing.TB, method, target, body string, headers ...string) *http.Request {
	t.Helper()
	if strings.HasPrefix(target, "/") {
		target = "http://store.test" + target
	}
	r, err := http.NewRequestWithContext(t.Context(), method, target, strings.NewReader(body))
	must(t, err)
	for i := 0; i < len(headers); i += 2 {
		r.Header.Add(headers[i], headers[i+1])
	}
	return r
}

func sdkSigner() *v4.Signer {
	return v4.NewSigner(func(o *v4.SignerOptions) { o.DisableURIPathEscaping = true })
}

func sdkCredentials() aws.Credentials {
	return aws.Credentials{AccessKeyID: accessKey, SecretAccessKey: secret}
}

// sdkSign signs with AWS's own signer.
func sdkSign(t testing.TB, r *http.Request, payloadHash string, at time.Time) *http.Request {
	t.Helper()
	r.Header.Set("X-Amz-Content-Sha256", payloadHash)
	must(t, sdkSigner().SignHTTP(t.Context(), sdkCredentials(), r, payloadHash, "s3", region, at))
	return r
}

// sdkPresign signs a URL, whose query must hold X-Amz-Expires, at exampleTime.
func sdkPresign(t testing.TB, r *http.Request) *http.Request {
	t.Helper()
	signed, header, err := sdkSigner().PresignHTTP(t.Context(), sdkCredentials(), r, unsignedPayload, "s3", region, exampleTime)
	must(t, err)
	r.URL, err = r.URL.Parse(signed)
	must(t, err)
	r.Header = header
	return r
}

func hexSHA256(text string) string {
	digest := sha256.Sum256([]byte(text))
	return hex.EncodeToString(digest[:])
}

func checksumOf(algorithm auth.Algorithm, data string) auth.Checksum {
	hash := algorithm.New()
	hash.Write([]byte(data))
	return auth.Checksum{Algorithm: algorithm, Digest: hash.Sum(nil)}
}

// outcome is what a server makes of a request that it reads to the end.
type outcome struct {
	request *auth.Request
	body    *auth.Body
	data    string
	err     error
}

func receive(verifier *auth.Verifier, r *http.Request, options auth.BodyOptions) (o outcome) {
	if o.request, o.err = verifier.Verify(r, ""); o.err != nil {
		return o
	}
	if o.body, o.err = o.request.Body(options); o.err != nil {
		return o
	}
	var data bytes.Buffer
	_, o.err = data.ReadFrom(o.body)
	o.data = data.String()
	return o
}

func read(r *http.Request) outcome {
	return receive(verifierAt(exampleTime), r, auth.BodyOptions{})
}

// server verifies requests behind net/http, by the real clock.
type server struct {
	*httptest.Server
	outcomes chan outcome
}

func eachProtocol(t *testing.T, test func(*testing.T, *server)) {
	for _, protocol := range []string{"http", "https", "h2"} {
		t.Run(protocol, func(t *testing.T) { test(t, newServer(t, protocol)) })
	}
}

func newServer(t *testing.T, protocol string) *server {
	s := &server{outcomes: make(chan outcome, 16)}
	verifier := auth.NewVerifier(auth.Config{Lookup: lookup})
	s.Server = httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		o := receive(verifier, r, auth.BodyOptions{})
		s.outcomes <- o
		if refusal, ok := errors.AsType[*auth.Error](o.err); ok {
			w.WriteHeader(refusal.Status)
		}
	}))
	s.EnableHTTP2 = protocol == "h2"
	if protocol == "http" {
		s.Start()
	} else {
		s.StartTLS()
	}
	t.Cleanup(s.Close)
	return s
}

func (s *server) send(t *testing.T, r *http.Request) outcome {
	t.Helper()
	response, err := s.Client().Do(r)
	must(t, err)
	must(t, response.Body.Close())
	return s.last(t)
}

func (s *server) last(t *testing.T) outcome {
	t.Helper()
	select {
	case o := <-s.outcomes:
		return o
	default:
		t.Fatal("the request did not reach the handler")
		return outcome{}
	}
}

func (o outcome) wantSigned(t testing.TB, data string) {
	t.Helper()
	must(t, o.err)
	if o.request.AccessKey != accessKey || o.request.Principal != "alice" || o.request.Anonymous() {
		t.Fatalf("signed by %q (%v)", o.request.AccessKey, o.request.Principal)
	}
	if o.data != data {
		t.Fatalf("read %d bytes %.40q, want %d bytes %.40q", len(o.data), o.data, len(data), data)
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("got %v, want %v", got, want)
	}
}

// wantCode checks a refusal's code and status, and what holds for all of them.
func wantCode(t testing.TB, err error, code string) auth.Error {
	t.Helper()
	refusal := wantRefusal(t, err)
	status := http.StatusBadRequest
	switch code {
	case "AccessDenied", "InvalidAccessKeyId", "RequestTimeTooSkewed", "SignatureDoesNotMatch":
		status = http.StatusForbidden
	case "NotImplemented":
		status = http.StatusNotImplemented
	}
	if refusal.Code != code || refusal.Status != status {
		t.Fatalf("got %d %v, want %d %s", refusal.Status, err, status, code)
	}
	return refusal
}

func wantRefusal(t testing.TB, err error) auth.Error {
	t.Helper()
	refusal, ok := errors.AsType[*auth.Error](err)
	switch {
	case !ok:
		t.Fatalf("got %v, want a refusal", err)
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		t.Fatalf("%v could pass for the end of the body", err)
	case strings.ContainsAny(refusal.Message, "\r\n"):
		t.Fatalf("the message %q has a line break", refusal.Message)
	}
	return *refusal
}

func field(refusal auth.Error, name string) string {
	for _, f := range refusal.Fields {
		if f.Name == name {
			return f.Value
		}
	}
	return ""
}

func replaceInHeader(r *http.Request, name, old, replacement string) {
	r.Header.Set(name, strings.Replace(r.Header.Get(name), old, replacement, 1))
}

func replaceInQuery(r *http.Request, old, replacement string) {
	r.URL.RawQuery = strings.Replace(r.URL.RawQuery, old, replacement, 1)
}
