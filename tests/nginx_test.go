//go:build clients

package tests

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/flatstore/flatstore/internal/base/certs/certstest"
	"github.com/flatstore/flatstore/internal/base/seeded"
)

// nginxMain stands for the nginx.conf that includes the sample. Like Debian's, it turns gzip on.
const nginxMain = `daemon off;
master_process off;
pid nginx.pid;
error_log stderr;
events {}
http {
    gzip on;
    access_log off;
    client_body_temp_path body;
    proxy_temp_path proxy;
    fastcgi_temp_path fastcgi;
    uwsgi_temp_path uwsgi;
    scgi_temp_path scgi;
    include site.conf;
}
`

// A proxied is a server behind nginx with the sample configuration.
type proxied struct {
	*server
	dir, port string
	// browser reaches nginx under any name.
	browser *http.Client
}

func serveBehindNginx(t *testing.T) *proxied {
	reserved, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	address, roots := reserved.Addr().String(), x509.NewCertPool()
	p := &proxied{dir: t.TempDir(), port: strings.TrimPrefix(address, "127.0.0.1:")}
	p.server = serve(t, t.TempDir(), "--trusted-proxy", "127.0.0.1", "--domain", "s3.example.com", "--public-url", "https://s3.example.com:"+p.port)
	roots.AddCert(certstest.Write(t, filepath.Join(p.dir, "chain.pem"), filepath.Join(p.dir, "key.pem")))
	site := strings.NewReplacer(
		"listen 443", "listen "+address, "listen [::]:443", "listen unix:unused.sock",
		"127.0.0.1:9000", strings.TrimPrefix(p.endpoint, "http://"), "127.0.0.1:9001", p.admin,
		"/etc/flatstore", p.dir, "/var/log/nginx", p.dir,
	).Replace(textOf(t, "../deploy/nginx.conf"))
	must(t, os.WriteFile(filepath.Join(p.dir, "site.conf"), []byte(site), 0o600))
	must(t, os.WriteFile(filepath.Join(p.dir, "nginx.conf"), []byte(nginxMain), 0o600))
	nginx := exec.Command("nginx", "-e", "stderr", "-p", p.dir, "-c", "nginx.conf")
	nginx.Dir = p.dir
	must(t, reserved.Close())
	start(t, nginx)
	// It writes this once it listens.
	eventually(t, "nginx is up", func() bool {
		_, err := os.Stat(filepath.Join(p.dir, "nginx.pid"))
		return err == nil
	})

	p.endpoint = "https://" + address
	p.browser = &http.Client{Timeout: patience, Transport: &http.Transport{
		TLSClientConfig: &tls.Config{RootCAs: roots, ServerName: "127.0.0.1"},
		DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, address)
		},
	}}
	_, err = p.sdk(t, true).CreateBucket(t.Context(), &s3.CreateBucketInput{Bucket: aws.String(bucket)})
	must(t, err)
	return p
}

func (p *proxied) sdk(t *testing.T, pathStyle bool) client {
	return client{t: t, Client: s3.New(p.client().Options(), func(o *s3.Options) {
		o.BaseEndpoint, o.HTTPClient, o.UsePathStyle = aws.String("https://s3.example.com:"+p.port), p.browser, pathStyle
	})}
}

// send returns the body of an answer, which must have the wanted status.
func (p *proxied) send(t *testing.T, request *http.Request, want int) []byte {
	t.Helper()
	response, err := p.browser.Do(request)
	must(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != want || response.Uncompressed {
		t.Fatalf("%s %s: %s, want %d; compressed: %v; %v: %.300s", request.Method, request.URL, response.Status, want, response.Uncompressed, err, body)
	}
	return body
}

func requestTo(t *testing.T, method, url string, body io.Reader) *http.Request {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, url, body)
	must(t, err)
	return request
}

// presign returns the URLs by which to put and to get an object.
func (c client) presign(key string) (put, get string) {
	c.t.Helper()
	signer := s3.NewPresignClient(c.Client)
	forPut, err := signer.PresignPutObject(c.t.Context(), &s3.PutObjectInput{Bucket: aws.String(bucket), Key: &key})
	must(c.t, err)
	forGet, err := signer.PresignGetObject(c.t.Context(), &s3.GetObjectInput{Bucket: aws.String(bucket), Key: &key})
	must(c.t, err)
	return forPut.URL, forGet.URL
}

func TestNginxPassesAMultipartSync(t *testing.T) {
	t.Parallel()
	p, files, copied := serveBehindNginx(t), newTree(t), t.TempDir()
	cert := filepath.Join(p.dir, "chain.pem")
	p.aws("s3", "sync", files.dir, "s3://test", "--ca-bundle", cert)
	p.aws("s3", "sync", "s3://test", copied, "--ca-bundle", cert)
	files.expectCopyIn(copied)
	large, err := p.sdk(t, true).HeadObject(t.Context(), &s3.HeadObjectInput{Bucket: aws.String(bucket), Key: aws.String("large")})
	must(t, err)
	if !strings.Contains(*large.ETag, "-") {
		t.Errorf("an ETag of %s is not that of a multipart upload", *large.ETag)
	}
}

func TestNginxLeavesKeysAndPresignedURLsAlone(t *testing.T) {
	t.Parallel()
	p := serveBehindNginx(t)
	keys := []string{"a//b", "a/b", "a/../b", "b", "a//../../b", "./c/.", "a%2Fb", "d/", "a b+c?d#e&f=g;h", strings.Repeat("é", 512)}
	for _, pathStyle := range []bool{true, false} {
		c := p.sdk(t, pathStyle)
		content := func(key string) []byte { return fmt.Append(nil, key, pathStyle) }
		for _, key := range keys {
			put, _ := c.presign(key)
			p.send(t, requestTo(t, http.MethodPut, put, bytes.NewReader(content(key))), http.StatusOK)
		}
		for _, key := range keys {
			c.expect(key, content(key))
			_, get := c.presign(key)
			if got := p.send(t, requestTo(t, http.MethodGet, get, nil), http.StatusOK); !bytes.Equal(got, content(key)) {
				t.Errorf("%s holds %q", key, got)
			}
		}
	}
	if log := textOf(t, p.dir, "flatstore.log"); !strings.Contains(log, `"PUT /test/a//b" 200`) || strings.Contains(log, "Signature") {
		t.Errorf("the log must have paths, and no presigned URL:\n%s", log)
	}
}

func TestNginxLeavesHeadersAndBodiesAlone(t *testing.T) {
	t.Parallel()
	p := serveBehindNginx(t)
	c, page, disposition := p.sdk(t, true), strings.Repeat("<p>It would compress well.", 100), strings.Repeat("x", 7000)
	_, err := c.PutObject(t.Context(), &s3.PutObjectInput{
		Bucket: aws.String(bucket), Key: aws.String("page"), Body: strings.NewReader(page), ContentType: aws.String("text/html"),
		ContentDisposition: &disposition, Metadata: map[string]string{"with_underscore": "1", "with.dot": "2"},
	})
	must(t, err)
	head, err := c.HeadObject(t.Context(), &s3.HeadObjectInput{Bucket: aws.String(bucket), Key: aws.String("page")})
	must(t, err)
	if fmt.Sprint(head.Metadata) != "map[with.dot:2 with_underscore:1]" || *head.ContentDisposition != disposition {
		t.Errorf("got the metadata %v, and a disposition of %d bytes", head.Metadata, len(*head.ContentDisposition))
	}
	_, get := c.presign("page")
	if got := p.send(t, requestTo(t, http.MethodGet, get, nil), http.StatusOK); string(got) != page {
		t.Errorf("got back %.100q", got)
	}
}

func TestNginxPassesAnUploadOnBeforeItEnds(t *testing.T) {
	t.Parallel()
	p := serveBehindNginx(t)
	// The rest never comes, so only a proxy that streams can get the server's refusal.
	rest, never := io.Pipe()
	defer never.Close()
	// The client's own timeout cannot interrupt a read of the body.
	defer time.AfterFunc(patience/3, func() { never.Close() }).Stop()
	request := requestTo(t, http.MethodPut, p.endpoint+"/test/unsigned", io.MultiReader(io.LimitReader(seeded.Stream(1), 64<<10), rest))
	request.ContentLength = 1 << 30
	if refusal := p.send(t, request, http.StatusForbidden); !bytes.Contains(refusal, []byte("AccessDenied")) {
		t.Fatalf("%s", refusal)
	}
}

func TestNginxSaysWhoAskedAndTheClientCannot(t *testing.T) {
	t.Parallel()
	p := serveBehindNginx(t)
	c := p.sdk(t, true)
	must(t, c.put(t.Context(), "key", nil))
	_, err := c.PutBucketPolicy(t.Context(), &s3.PutBucketPolicyInput{Bucket: aws.String(bucket), Policy: aws.String(`{
		"Version": "2012-10-17", "Statement": [{"Effect": "Allow", "Principal": "*", "Action": "s3:GetObject", "Resource": "arn:aws:s3:::test/*",
		"Condition": {"Bool": {"aws:SecureTransport": "true"}, "IpAddress": {"aws:SourceIp": "127.0.0.1/32"}}}]}`)})
	must(t, err)
	_, signed := c.presign("key")
	for _, url := range []string{p.endpoint + "/test/key", signed} {
		request := requestTo(t, http.MethodGet, url, nil)
		request.Header = http.Header{"X-Forwarded-For": {"192.0.2.1"}, "X-Forwarded-Proto": {"http"}, "X-Forwarded-Host": {"other.example.com"}}
		p.send(t, request, http.StatusOK)
	}
}

func TestNginxServesTheAdminPortUnderItsOwnName(t *testing.T) {
	t.Parallel()
	p := serveBehindNginx(t)
	request := requestTo(t, http.MethodGet, "https://console.example.com:"+p.port+"/v1/status", nil)
	must(t, p.adminClient().Signer.Sign(request, nil, time.Now()))
	if status := p.send(t, request, http.StatusOK); !bytes.Contains(status, []byte(`"health"`)) {
		t.Fatalf("%s", status)
	}
}

func TestNginxServesTheConsoleAndItsLinks(t *testing.T) {
	t.Parallel()
	p := serveBehindNginx(t)
	u, data := logInAt(t, "https://console.example.com:"+p.port, p.browser.Transport), seeded.Bytes(1, 2<<20)
	if status, answer := u.call("PUT", "s3?bucket=test&key=a/../b+c", bytes.NewReader(data), -1); status != http.StatusOK {
		t.Fatal(status, string(answer))
	}
	var link struct{ URL string }
	_, answer := u.call("POST", "share", strings.NewReader(`{"bucket": "test", "key": "a/../b c", "seconds": 600}`), -1)
	must(t, json.Unmarshal(answer, &link))
	if !bytes.Equal(p.send(t, requestTo(t, http.MethodGet, link.URL, nil), http.StatusOK), data) {
		t.Fatal(link.URL, " has other bytes")
	}
}
