package gateway_test

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	awscredentials "github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/flatstore/flatstore/gateway"
	"github.com/flatstore/flatstore/internal/base/certs/certstest"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/node"
	"github.com/flatstore/flatstore/internal/node/standalone"
	"github.com/flatstore/flatstore/internal/object/objects"
)

const (
	accessKey = "test-access-key"
	secretKey = "test-secret-key-that-is-long-enough"
	masterKey = "test-master-key-that-is-long-enough"
	// customerKey is one for SSE-C.
	customerKey = "test-customer-key-of-256-bits..."

	bucket   = "photos"
	mebibyte = 1 << 20
)

// A setup says how a fixture differs from the default.
type setup struct {
	node    standalone.Config
	gateway gateway.Config
	tls     bool
	tune    func(*gateway.Server)
	// owner is the bucket's, if it is not root.
	owner string
	// damaged says that the test causes internal errors.
	damaged bool
}

// A fixture is a gateway on loopback, in front of the real stack, with one bucket.
type fixture struct {
	testing.TB
	node    *node.Node
	server  *gateway.Server
	config  gateway.Config
	address string
	scheme  string
	roots   *x509.CertPool
	client  *http.Client
	logs    *observer.ObservedLogs
	// key signs the requests, unless it is zero.
	key aws.Credentials
	// shutDown asks Serve to return, and stopped waits until it has.
	shutDown func()
	stopped  func() error
}

func start(t *testing.T) *fixture { return startWith(t, setup{}) }

func startWith(tb testing.TB, s setup) *fixture {
	tb.Helper()
	if t, ok := tb.(*testing.T); ok {
		t.Parallel()
	}
	if s.node.Dir == "" {
		s.node.Dir = tb.TempDir()
	}
	s.node.Secrets = node.Secrets{AccessKey: accessKey, SecretKey: secretKey, MasterKey: masterKey}
	s.node.Cluster.Catalog = catalogURL(tb)
	node, err := standalone.Open(tb.Context(), s.node)
	check(tb, err)
	tb.Cleanup(func() {
		check(tb, node.Objects.Check(context.Background(), false, func(found objects.Finding) error {
			if len(found.Faults) > 0 && !s.damaged {
				return fmt.Errorf("the test left damage: %+v", found)
			}
			return nil
		}))
		check(tb, node.Close())
	})
	f := serve(tb, node, s)
	_, err = node.Catalog.CreateBucket(tb.Context(), catalog.Bucket{Name: bucket, Owner: cmp.Or(s.owner, "root"), Region: "us-east-1"}, nil)
	check(tb, err)
	return f
}

// serve starts a gateway on a node, which may have others.
func serve(tb testing.TB, node *node.Node, s setup) *fixture {
	tb.Helper()
	level := zap.DebugLevel
	if _, ok := tb.(*testing.B); ok {
		level = zap.InfoLevel
	}
	core, logs := observer.New(level)
	f := &fixture{TB: tb, node: node, config: s.gateway, scheme: "http", roots: x509.NewCertPool(), logs: logs}
	f.config.Catalog, f.config.Objects, f.config.Logger = node.Catalog, node.Objects, zap.New(core)
	f.config.Keys, f.key = node.Keys, aws.Credentials{AccessKeyID: accessKey, SecretAccessKey: secretKey}
	if s.tls {
		dir := tb.TempDir()
		f.scheme, f.config.CertFile, f.config.KeyFile = "https", filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")
		f.roots.AddCert(certstest.Write(tb, f.config.CertFile, f.config.KeyFile))
	}
	var err error
	f.server, err = gateway.New(f.config)
	check(tb, err)
	if s.tune != nil {
		s.tune(f.server)
	}
	f.listen()
	tb.Cleanup(func() {
		f.client.CloseIdleConnections()
		f.shutDown()
		check(tb, f.stopped())
		f.checkLogs(s.damaged)
	})
	return f
}

func (f *fixture) listen() {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(f, err)
	f.address = listener.Addr().String()
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error, 1)
	go func() { done <- f.server.Serve(ctx, listener) }()
	f.shutDown, f.stopped = cancel, sync.OnceValue(func() error { return <-done })
	f.client = &http.Client{
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Transport: &http.Transport{
			// Whatever host a request names, it comes here and nowhere else.
			DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
				return new(net.Dialer).DialContext(ctx, "tcp", f.address)
			},
			TLSClientConfig: &tls.Config{RootCAs: f.roots}, ForceAttemptHTTP2: true,
			DisableCompression: true, MaxIdleConnsPerHost: 64,
		},
	}
}

func (f *fixture) checkLogs(errorsExpected bool) {
	for _, entry := range f.logs.All() {
		line := fmt.Sprint(entry.Message, entry.ContextMap())
		if hasSecret(line) || strings.Contains(line, "Signature=") {
			f.Errorf("a secret is in the log: %s", line)
		}
		if entry.Level >= zap.ErrorLevel && !errorsExpected {
			f.Errorf("an error was logged: %s", line)
		}
	}
}

// hasSecret also finds the secrets of issued keys, which begin with the root key's.
func hasSecret(text string) bool {
	return slices.ContainsFunc([]string{secretKey, masterKey, customerKey, base64Of(customerKey)}, func(secret string) bool {
		return strings.Contains(text, secret)
	})
}

func (f *fixture) sdk(changes ...func(*s3.Options)) *s3.Client {
	return s3.New(s3.Options{
		BaseEndpoint: new(f.scheme + "://" + f.address), UsePathStyle: true, Region: "us-east-1",
		Credentials: awscredentials.StaticCredentialsProvider{Value: f.key},
		HTTPClient:  f.client, Retryer: aws.NopRetryer{},
		RequestChecksumCalculation: aws.RequestChecksumCalculationWhenSupported,
		ResponseChecksumValidation: aws.ResponseChecksumValidationWhenSupported,
	}, changes...)
}

func (f *fixture) minio(trailers bool) *minio.Client {
	client, err := minio.New(f.address, &minio.Options{
		Creds: credentials.NewStaticV4(f.key.AccessKeyID, f.key.SecretAccessKey, ""), Secure: f.scheme == "https",
		Transport: f.client.Transport, TrailingHeaders: trailers, MaxRetries: 1,
	})
	check(f, err)
	return client
}

// overBoth runs a test over HTTP and over HTTPS, where clients frame bodies differently.
func overBoth(t *testing.T, test func(*testing.T, *fixture)) {
	t.Parallel()
	t.Run("http", func(t *testing.T) { test(t, start(t)) })
	t.Run("https", func(t *testing.T) { test(t, startWith(t, setup{tls: true})) })
}

// noise returns bytes that depend only on seed.
func noise(seed byte, size int) string {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return string(data)
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func equal[T comparable](tb testing.TB, what string, got, want T) {
	tb.Helper()
	if got != want {
		tb.Errorf("%s: got %.300q, want %.300q", what, fmt.Sprint(got), fmt.Sprint(want))
	}
}
