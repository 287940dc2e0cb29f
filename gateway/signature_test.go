package gateway_test

import (
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/minio/minio-go/v7/pkg/signer"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/gateway"
)

func TestEveryRouteVerifiesTheSignatureBeforeItRevealsAnything(t *testing.T) {
	f := start(t)
	f.put("key", "old")
	for _, sample := range append(gateway.Samples(bucket, "key"), gateway.Samples("missing", "key")...) {
		if sample.Method == http.MethodOptions {
			continue // A preflight has no signature of its own.
		}
		request := func(headers ...string) *http.Request {
			if sample.Copies {
				headers = append(headers, "x-amz-copy-source: photos/key")
			}
			return f.request(sample.Method, sample.Path, "", append(headers, `If-Match: "other"`)...)
		}
		for _, payload := range []string{"", "UNSIGNED-PAYLOAD", "STREAMING-UNSIGNED-PAYLOAD-TRAILER", "STREAMING-AWS4-HMAC-SHA256-PAYLOAD"} {
			f.send(f.signAs(request("x-amz-content-sha256: "+payload), "wrong", "us-east-1")).is(403)
		}
	}
	f.get("key").holds("old")
	f.do("GET", "/", "").lists("Name", bucket)
}

func TestSignatureMismatchShowsTheCanonicalRequestAndNotTheSignature(t *testing.T) {
	f := start(t)
	r := f.sign(f.request("GET", "/photos/a%20b", ""))
	start, right, _ := strings.Cut(r.Header.Get("Authorization"), "Signature=")
	r.Header.Set("Authorization", start+"Signature="+strings.Repeat("0", 64))
	got := f.send(r).fails(403, "SignatureDoesNotMatch").mentions("<CanonicalRequest>GET\n/photos/a%20b\n")
	equal(t, "reveals the signature", strings.Contains(got.body, right), false)
	got.lists("RequestId", got.header.Get("x-amz-request-id"))

	r.Header.Set("Authorization", strings.Replace(start, accessKey, "stranger", 1)+"Signature="+right)
	again := f.send(r).fails(403, "InvalidAccessKeyId")
	equal(t, "two requests share an id", again.one("RequestId") == got.one("RequestId"), false)
}

func TestKeysMayBeEscapedOrNotOnTheWire(t *testing.T) {
	f := start(t)
	for escaped, onWire := range map[string]string{"ab%40cd": "ab@cd", "%C3%A9%2A": "%c3%a9*", "a%2Bb": "a+b", "x%20y/z": "x%20y%2Fz", "b%25az": "%62%25az"} {
		r := f.sign(f.request("PUT", "/photos/"+escaped, escaped))
		r.URL.Opaque = "/photos/" + onWire
		f.send(r).is(200)
		f.get(escaped).holds(escaped)
		f.do("PUT", "/photos/copy", "", "x-amz-copy-source: /photos/"+onWire).is(200)
		f.get("copy").holds(escaped)
	}
}

func TestRawSemicolonInTheQueryIsData(t *testing.T) {
	f := start(t)
	f.put("a%3Bb", "")
	f.put("a", "")
	r := f.sign(f.request("GET", "/photos?prefix=a%3Bb", ""))
	r.URL.RawQuery = "prefix=a;b"
	f.send(r).is(200).lists("Key", "a;b")
}

func TestHeadersThatGoConsumesMayBeSigned(t *testing.T) {
	f := start(t)
	r := f.trailed("body", checksumHeader(auth.CRC32, "body"), "Transfer-Encoding: chunked", "Expect: 100-continue")
	r.ContentLength = -1
	r = signer.SignV4(*r, accessKey, secretKey, "", "us-east-1")
	equal(t, "both are signed", strings.Contains(r.Header.Get("Authorization"), "=expect;host;transfer-encoding;"), true)
	f.send(r).is(200)

	r = f.sign(f.request("PUT", "/photos/key", "body"))
	equal(t, "the length is signed", strings.Contains(r.Header.Get("Authorization"), "content-length"), true)
	f.send(r).is(200)
}

func (f *fixture) presigned(method, url, body string, headers ...string) reply {
	f.Helper()
	r := f.request(method, strings.TrimPrefix(url, f.scheme+"://"+f.address), body, headers...)
	r.Header.Del("X-Amz-Content-Sha256")
	return f.send(r)
}

func TestPresignedURLs(t *testing.T) {
	f := start(t)
	put, err := s3.NewPresignClient(f.sdk()).PresignPutObject(t.Context(), &s3.PutObjectInput{Bucket: new(bucket), Key: new("a b")})
	check(t, err)
	f.presigned("PUT", put.URL, "body").is(200)
	f.presigned("DELETE", put.URL, "").fails(403, "SignatureDoesNotMatch")

	version2 := signer.PreSignV2(*f.request("GET", "/photos/a%20b", ""), accessKey, secretKey, 60, false)
	f.send(version2).is(200).holds("body")

	presign := func(query string) string {
		r := f.request("PUT", "/photos/key?"+query, "")
		clear(r.Header)
		return signer.PreSignV4(*r, accessKey, secretKey, "", "us-east-1", 60).URL.String()
	}
	f.presigned("PUT", presign("x-amz-checksum-crc32=AAAAAA%3D%3D&x-amz-sdk-checksum-algorithm=CRC32&x-amz-meta-a=b"), "body").is(200)
	f.presigned("PUT", presign("x-amz-checksum-crc32=AAAAAQ%3D%3D"), "other").fails(400, "BadDigest")
	f.presigned("PUT", presign("x-amz-website-redirect-location=%2Fother"), "other").fails(501, "NotImplemented")
	f.presigned("PUT", presign(""), "", "x-amz-copy-source: photos/a%20b").fails(403, "AccessDenied")
	f.get("key").holds("body").has("x-amz-meta-a: b")
}

func TestUnsignedAmzHeaderIsRefused(t *testing.T) {
	f := start(t)
	r := f.sign(f.request("PUT", "/photos/key", "body"))
	r.Header.Set("X-Amz-Meta-Added", "later")
	f.send(r).fails(403, "AccessDenied")
	f.get("key").is(404)
}

func TestVirtualHosts(t *testing.T) {
	f := startWith(t, setup{gateway: gateway.Config{Domains: []string{"example.com", "S3.Example.com"}}})
	client := f.sdk(func(o *s3.Options) { o.BaseEndpoint, o.UsePathStyle = new("http://s3.example.com:9000"), false })
	_, err := client.PutObject(t.Context(), &s3.PutObjectInput{Bucket: new(bucket), Key: new("a/b"), Body: strings.NewReader("body")})
	check(t, err)
	f.do("GET", "/a/b", "", "Host: PHOTOS.example.com.").holds("body")
	for _, host := range []string{"s3.example.com:9000", "photos.notexample.com", "[::1]:9000"} {
		f.get("a/b", "Host: "+host).holds("body")
	}
	const dotted = "Host: my.bucket.s3.example.com:9000"
	f.do("PUT", "/", "", dotted).is(200)
	f.do("PUT", "/photos/key", "dotted", dotted).is(200)
	f.do("GET", "/my.bucket/photos/key", "").holds("dotted")
}

func TestForwardedHeadersAreBelievedOnlyFromTrustedProxies(t *testing.T) {
	config := gateway.Config{Domains: []string{"s3.example.com"}, TrustedProxies: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}}
	wary := startWith(t, setup{gateway: config})
	config.TrustedProxies = append(config.TrustedProxies, netip.MustParsePrefix("127.0.0.0/8"))
	trusting := serve(t, wary.node, setup{gateway: config})
	wary.put("key", "body")

	const public = "photos.s3.example.com"
	relay := func(f *fixture, signedHost, host, forwardedHost, port string) reply {
		r := f.sign(f.request("GET", "/key", "", "Host: "+signedHost))
		r.Host = host
		r.Header.Set("X-Forwarded-Host", forwardedHost)
		r.Header.Set("X-Forwarded-Port", port)
		r.Header.Set("X-Forwarded-Proto", "https")
		r.Header.Set("X-Forwarded-For", "203.0.113.1, 198.51.100.7, 192.0.2.9")
		return f.send(r)
	}
	relay(trusting, public, "backend:9000", "claimed.example.com, "+public, "443").holds("body")
	relay(trusting, public+":8443", "backend:9000", public, "8443").holds("body")
	relay(trusting, public+":8443", public+":8443", public, "").holds("body")
	relay(wary, public, "backend:9000", public, "443").fails(403, "SignatureDoesNotMatch")
	relay(wary, public+":8443", public+":8443", "other.example.com", "").holds("body")

	for f, want := range map[*fixture]string{trusting: "198.51.100.7", wary: "127.0.0.1:"} {
		f.shutDown()
		check(t, f.stopped())
		for _, entry := range f.logs.All() {
			if client, _ := entry.ContextMap()["client"].(string); !strings.HasPrefix(client, want) {
				t.Errorf("the log names the client %q, want %q", client, want)
			}
		}
	}
}

func TestSignatureV2(t *testing.T) {
	f := start(t)
	signed := func(secret, method, path, body string, headers ...string) reply {
		return f.send(signer.SignV2(*f.request(method, path, body, headers...), accessKey, secret, false))
	}
	signed(secretKey, "PUT", "/photos/a%20b", "body", "x-amz-meta-a: b", "Content-Type: text/plain").is(200)
	signed(secretKey, "PUT", "/photos/a%20b?tagging", tagging("a", "b")).is(200)
	signed(secretKey, "GET", "/photos/a%20b", "").holds("body").has("x-amz-meta-a: b", "x-amz-tagging-count: 1")
	signed(secretKey, "GET", "/photos?list-type=2&prefix=a", "").lists("Key", "a b")
	signed("wrong", "DELETE", "/photos/a%20b", "").fails(403, "SignatureDoesNotMatch")

	blank := f.request("PUT", "/photos/a%20b", "")
	clear(blank.Header)
	url := signer.PreSignV2(*blank, accessKey, secretKey, 60, false).URL.String()
	for _, added := range []string{"&acl", "&legal-hold", "&x-amz-acl=public-read", "&uploadId=1&partNumber=1"} {
		f.presigned("PUT", url+added, "").fails(403, "SignatureDoesNotMatch")
	}
	f.presigned("PUT", url, "", "x-amz-acl: public-read").is(403)
	f.presigned("PUT", url, "new").is(200)
	f.anonymous().get("a%20b").denied()
}
