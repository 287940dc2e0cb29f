package gateway_test

import (
	"bufio"
	"cmp"
	"crypto/md5"
	"crypto/sha256"
	"crypto/tls"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/smithy-go"

	"github.com/flatstore/flatstore/auth"
)

const unsignedPayload = "x-amz-content-sha256: UNSIGNED-PAYLOAD"

// request builds an unsigned request. Each header is "name: value".
func (f *fixture) request(method, path, body string, headers ...string) *http.Request {
	f.Helper()
	r, err := http.NewRequestWithContext(f.Context(), method, f.scheme+"://"+f.address+path, strings.NewReader(body))
	check(f, err)
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		if name == "Host" {
			r.Host = value
		} else {
			r.Header.Add(name, value)
		}
	}
	if r.Header.Get("X-Amz-Content-Sha256") == "" {
		digest := sha256.Sum256([]byte(body))
		r.Header.Set("X-Amz-Content-Sha256", hex.EncodeToString(digest[:]))
	}
	return r
}

// sign uses AWS's signer, so that the gateway is not checked against its own.
func (f *fixture) sign(r *http.Request) *http.Request {
	if !f.key.HasKeys() {
		return r
	}
	return f.signAs(r, f.key.SecretAccessKey, "us-east-1")
}

func (f *fixture) signAs(r *http.Request, secret, region string) *http.Request {
	f.Helper()
	signer := v4.NewSigner(func(options *v4.SignerOptions) { options.DisableURIPathEscaping = true })
	key := aws.Credentials{AccessKeyID: f.key.AccessKeyID, SecretAccessKey: secret}
	check(f, signer.SignHTTP(f.Context(), key, r, r.Header.Get("X-Amz-Content-Sha256"), "s3", region, time.Now()))
	return r
}

// A reply is a response that has been read.
type reply struct {
	tb     testing.TB
	what   string
	status int
	header http.Header
	body   string
}

func (f *fixture) send(r *http.Request) reply {
	f.Helper()
	response, err := f.client.Do(r)
	check(f, err)
	defer response.Body.Close()
	return f.collect(fmt.Sprintf("%s %.100s", r.Method, r.URL.RequestURI()), response)
}

func (f *fixture) collect(what string, response *http.Response) reply {
	f.Helper()
	body, err := io.ReadAll(response.Body)
	check(f, err)
	if hasSecret(fmt.Sprint(response.Header)) || hasSecret(string(body)) {
		f.Errorf("%s: a secret is in the response", what)
	}
	return reply{f.TB, what, response.StatusCode, response.Header, string(body)}
}

func (f *fixture) do(method, path, body string, headers ...string) reply {
	f.Helper()
	r := f.send(f.sign(f.request(method, path, body, headers...)))
	r.what += fmt.Sprintf(" %.100q", headers)
	return r
}

// put stores an object in the bucket, and returns its ETag.
func (f *fixture) put(key, body string, headers ...string) string {
	f.Helper()
	return f.do("PUT", "/photos/"+key, body, headers...).is(200).header.Get("ETag")
}

func (f *fixture) get(key string, headers ...string) reply {
	f.Helper()
	return f.do("GET", "/photos/"+key, "", headers...)
}

func (r reply) is(status int) reply {
	r.tb.Helper()
	if r.status != status {
		r.tb.Fatalf("%s: got %d, want %d: %.600q", r.what, r.status, status, r.body)
	}
	return r
}

func (r reply) fails(status int, code string) reply {
	r.tb.Helper()
	return r.is(status).lists("Code", code)
}

func (r reply) denied() reply {
	r.tb.Helper()
	return r.fails(403, "AccessDenied")
}

func (r reply) version() string { return r.header.Get("x-amz-version-id") }

func (r reply) holds(body string) reply {
	r.tb.Helper()
	equal(r.tb, r.what, r.body, body)
	return r
}

// has checks headers, each given as "name: value". An empty value means absent.
func (r reply) has(headers ...string) reply {
	r.tb.Helper()
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		equal(r.tb, r.what+": "+name, r.header.Get(name), value)
	}
	return r
}

func (r reply) mentions(text string) reply {
	r.tb.Helper()
	if !strings.Contains(r.body, text) {
		r.tb.Errorf("%s: %q is not in %.1000q", r.what, text, r.body)
	}
	return r
}

// all returns the text of each element of that name, as it is on the wire.
func (r reply) all(element string) (texts []string) {
	for _, match := range regexp.MustCompile("<"+element+">([^<]*)</"+element+">").FindAllStringSubmatch(r.body, -1) {
		texts = append(texts, match[1])
	}
	return texts
}

func (r reply) one(element string) string { return cmp.Or(r.all(element)...) }

func (r reply) lists(element string, want ...string) reply {
	r.tb.Helper()
	equal(r.tb, r.what+": "+element, fmt.Sprintf("%q", r.all(element)), fmt.Sprintf("%q", want))
	return r
}

// A rawConn is a connection on which a test writes what a client library would not.
type rawConn struct {
	net.Conn
	f      *fixture
	reader *bufio.Reader
}

func (f *fixture) dial() *rawConn {
	f.Helper()
	conn, err := net.Dial("tcp", f.address)
	check(f, err)
	if f.scheme == "https" {
		conn = tls.Client(conn, &tls.Config{RootCAs: f.roots, ServerName: "127.0.0.1"})
	}
	check(f, conn.SetDeadline(time.Now().Add(time.Minute))) // so that a bug fails the test and does not hang it
	f.Cleanup(func() { conn.Close() })
	return &rawConn{conn, f, bufio.NewReader(conn)}
}

// begin sends the head of a request that states a body of so many bytes, or no length if that is negative.
func (f *fixture) begin(method, path string, size int64, headers ...string) *rawConn {
	f.Helper()
	r := f.sign(f.request(method, path, "", append(headers, unsignedPayload)...))
	if size >= 0 {
		r.Header.Set("Content-Length", fmt.Sprint(size))
	}
	w := f.dial()
	w.write(fmt.Sprintf("%s %s HTTP/1.1\r\nHost: %s\r\n", method, r.URL.RequestURI(), f.address))
	check(f, r.Header.Write(w))
	return w.write("\r\n")
}

// beginUpload returns once the handler of a PUT is reading its body.
func (f *fixture) beginUpload(key string, size int64) *rawConn {
	f.Helper()
	w := f.begin("PUT", "/photos/"+key, size, "Expect: 100-continue")
	w.reply().is(100)
	return w
}

func (w *rawConn) write(text string) *rawConn {
	w.f.Helper()
	_, err := io.WriteString(w, text)
	check(w.f, err)
	return w
}

func (w *rawConn) reply() reply {
	w.f.Helper()
	response, err := http.ReadResponse(w.reader, nil)
	check(w.f, err)
	defer response.Body.Close()
	return w.f.collect("raw request", response)
}

// rest returns what comes until the server ends the connection.
func (w *rawConn) rest() string {
	w.f.Helper()
	data, err := io.ReadAll(w.reader)
	if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
		w.f.Fatal("the server kept the connection open")
	}
	return string(data)
}

func base64Of(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) }

// element wraps text in the elements of a path such as "A/B".
func element(path string, text ...string) string {
	name, rest, nested := strings.Cut(path, "/")
	if nested {
		return element(name, element(rest, text...))
	}
	return "<" + name + ">" + strings.Join(text, "") + "</" + name + ">"
}

func contentMD5(body string) string {
	digest := md5.Sum([]byte(body))
	return "Content-MD5: " + base64.StdEncoding.EncodeToString(digest[:])
}

func etagOf(body string) string { return fmt.Sprintf(`"%x"`, md5.Sum([]byte(body))) }

func digestOf(algorithm auth.Algorithm, body string) string {
	hash := algorithm.New()
	hash.Write([]byte(body))
	return string(hash.Sum(nil))
}

func checksumOf(algorithm auth.Algorithm, body string) string {
	return base64.StdEncoding.EncodeToString([]byte(digestOf(algorithm, body)))
}

func checksumHeader(algorithm auth.Algorithm, body string) string {
	return algorithm.Header() + ": " + checksumOf(algorithm, body)
}

// codeOf returns the S3 code in an error of the AWS SDK.
func codeOf(err error) string {
	if refusal, ok := errors.AsType[smithy.APIError](err); ok {
		return refusal.ErrorCode()
	}
	return fmt.Sprint(err)
}
