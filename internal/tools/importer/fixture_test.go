package importer_test

import (
	"context"
	"crypto/md5"
	"encoding/xml"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/gateway"
	"github.com/flatstore/flatstore/internal/base/s3client"
	"github.com/flatstore/flatstore/internal/node"
	"github.com/flatstore/flatstore/internal/node/standalone"
	"github.com/flatstore/flatstore/internal/tools/importer"
)

const (
	accessKey = "test-access-key"
	secretKey = "test-secret-key-that-is-long-enough"
	masterKey = "test-master-key-that-is-long-enough"
)

// A server is a whole Flatstore in this process, on loopback.
type server struct {
	t *testing.T
	s3client.Client
}

func startServer(t *testing.T) *server {
	t.Helper()
	n, err := standalone.Open(t.Context(), standalone.Config{
		Dir: t.TempDir(), Secrets: node.Secrets{AccessKey: accessKey, SecretKey: secretKey, MasterKey: masterKey},
	})
	must(t, err)
	t.Cleanup(func() { must(t, n.Close()) })
	s3, err := gateway.New(gateway.Config{Catalog: n.Catalog, Objects: n.Objects, Keys: n.Keys})
	must(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	ctx, stop := context.WithCancel(context.Background())
	stopped := make(chan error, 1)
	go func() { stopped <- s3.Serve(ctx, listener) }()
	transport, err := s3client.NewTransport(nil, 1)
	must(t, err)
	t.Cleanup(func() {
		transport.CloseIdleConnections()
		stop()
		must(t, <-stopped)
	})
	address := &url.URL{Scheme: "http", Host: listener.Addr().String()}
	endpoint := s3client.Endpoint{URL: address, AccessKey: accessKey, SecretKey: secretKey, Region: "us-east-1"}
	return &server{t, s3client.Client{Endpoint: endpoint, Name: "server", Transport: transport}}
}

// do sends a request such as "PUT /photos/a?tagging", with headers as names and values in turn.
func (s *server) do(line, body string, headers ...string) s3client.Response {
	s.t.Helper()
	method, target, _ := strings.Cut(line, " /")
	path, query, _ := strings.Cut(target, "?")
	values, err := url.ParseQuery(query)
	must(s.t, err)
	r := s3client.Request{Method: method, Query: values, Header: http.Header{}, Body: strings.NewReader(body), Size: int64(len(body))}
	r.Bucket, r.Key, _ = strings.Cut(path, "/")
	for pair := range slices.Chunk(headers, 2) {
		r.Header.Set(pair[0], pair[1])
	}
	if method == http.MethodPut && body != "" {
		digest := md5.Sum([]byte(body))
		r.Header = s3client.WithMD5(r.Header, digest[:])
	}
	response, err := s.Do(s.t.Context(), r)
	must(s.t, err)
	return response
}

func (s *server) setVersioning(status string) {
	s.t.Helper()
	s.do("PUT /photos?versioning", "<VersioningConfiguration><Status>"+status+"</Status></VersioningConfiguration>")
}

// putInParts uploads an object in parts.
func (s *server) putInParts(key string, parts ...string) {
	s.t.Helper()
	var upload struct {
		ID string `xml:"UploadId"`
	}
	must(s.t, xml.Unmarshal(s.do("POST /photos/"+key+"?uploads", "").Body, &upload))
	target, list := "/photos/"+key+"?uploadId="+url.QueryEscape(upload.ID), ""
	for i, part := range parts {
		etag := s.do(fmt.Sprintf("PUT %s&partNumber=%d", target, i+1), part).Header.Get("ETag")
		list += fmt.Sprintf("<Part><PartNumber>%d</PartNumber><ETag>%s</ETag></Part>", i+1, etag)
	}
	s.do("POST "+target, "<CompleteMultipartUpload>"+list+"</CompleteMultipartUpload>")
}

// contents describes every version and delete marker, newest first, in all that a copy must keep.
func (s *server) contents() (versions []string) {
	s.t.Helper()
	var listing struct {
		Entries []struct {
			XMLName xml.Name
			Key     string
			ID      string `xml:"VersionId"`
		} `xml:",any"`
	}
	must(s.t, xml.Unmarshal(s.do("GET /photos?versions", "").Body, &listing))
	for _, entry := range listing.Entries {
		text := fmt.Sprintf("%s %q null=%t", entry.XMLName.Local, entry.Key, entry.ID == "null")
		switch entry.XMLName.Local {
		case "DeleteMarker":
			versions = append(versions, text)
		case "Version":
			target := "GET /photos/" + entry.Key + "?versionId=" + entry.ID
			got := s.do(target, "", "X-Amz-Checksum-Mode", "ENABLED")
			for _, name := range []string{"Date", "Last-Modified", "X-Amz-Version-Id", "X-Amz-Request-Id", "X-Amz-Id-2", "X-Amz-Expiration"} {
				got.Header.Del(name)
			}
			versions = append(versions, fmt.Sprintf("%s %x %v %s", text, md5.Sum(got.Body), got.Header, s.do(target+"&tagging", "").Body))
		}
	}
	return versions
}

// behindProxy returns an endpoint of the server whose answers pass through alter.
// If alter fails, the connection is cut after the server has done the work.
func (s *server) behindProxy(alter func(*http.Response) error) importer.Endpoint {
	proxy := httptest.NewServer(&httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) {
			r.Out.URL.Scheme, r.Out.URL.Host = s.URL.Scheme, s.URL.Host
		},
		Transport: s.Transport, ModifyResponse: alter,
		ErrorHandler: func(http.ResponseWriter, *http.Request, error) { panic(http.ErrAbortHandler) },
	})
	s.t.Cleanup(proxy.Close)
	endpoint := s.Endpoint
	endpoint.URL = &url.URL{Scheme: "http", Host: proxy.Listener.Addr().String()}
	return endpoint
}

// A fixture is a source with the bucket photos, an empty destination, and the configuration of an import.
type fixture struct {
	*testing.T
	source, destination *server
	config              importer.Config
}

func start(t *testing.T, bucketHeaders ...string) *fixture {
	t.Parallel()
	f := &fixture{T: t, source: startServer(t), destination: startServer(t)}
	f.config = importer.Config{Source: f.source.Endpoint, Destination: f.destination.Endpoint, Parallel: 4}
	f.source.do("PUT /photos", "", bucketHeaders...)
	return f
}

// expectImport runs an import, and checks its totals for the one bucket.
func (f *fixture) expectImport(want importer.Totals) {
	f.Helper()
	var findings []importer.Finding
	f.config.Found = func(finding importer.Finding) { findings = append(findings, finding) }
	got, err := importer.Run(f.Context(), f.config)
	want.Buckets = 1
	if err != nil || got != want {
		f.Fatalf("got %+v and %v\nwant %+v\nfindings: %+v", got, err, want, findings)
	}
}

func (f *fixture) expectSameContents() {
	f.Helper()
	if want, got := f.source.contents(), f.destination.contents(); len(want) == 0 || !slices.Equal(got, want) {
		f.Fatalf("the source has\n%s\nand the destination\n%s", strings.Join(want, "\n"), strings.Join(got, "\n"))
	}
}

func (f *fixture) expectAtDestination(line, want string) {
	f.Helper()
	if got := string(f.destination.do(line, "").Body); !strings.Contains(got, want) {
		f.Fatalf("%s: got %q, want %q in it", line, got, want)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
