package gateway

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/base/certs"
	"github.com/flatstore/flatstore/internal/base/forwarded"
	"github.com/flatstore/flatstore/internal/base/memo"
	"github.com/flatstore/flatstore/internal/base/traffic"
	"github.com/flatstore/flatstore/internal/base/transport"
	"github.com/flatstore/flatstore/internal/identity/access"
	"github.com/flatstore/flatstore/internal/identity/accounts"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/objects"
	"github.com/flatstore/flatstore/internal/object/resize"
)

const (
	// parsedDocumentBytes bounds the text of the policies and rules that are kept parsed.
	parsedDocumentBytes  = 8 << 20
	defaultDrainTimeout  = 30 * time.Second
	defaultRequests      = 4096
	defaultDocumentBytes = 128 << 20
)

// Config describes a gateway.
type Config struct {
	Catalog *catalog.Catalog
	Objects *objects.Store
	// Keys says whose an access key is.
	Keys *accounts.Directory
	// Region, if set, is the only one that signatures and new buckets may name.
	Region string
	// Domains are the names under which BUCKET.domain is a virtual host.
	Domains []string
	// TrustedProxies are the only peers whose X-Forwarded headers are believed.
	TrustedProxies []netip.Prefix
	// CertFile and KeyFile turn TLS on. They are read again when they change,
	// and a bad or half-written new pair leaves the old one in use.
	CertFile, KeyFile string
	// DrainTimeout is how long requests under way get at shutdown. Zero is 30 s.
	DrainTimeout time.Duration
	// Requests is the most that run at once. Each may open one temporary file, and twice as many
	// connections may be open. Past either, the clients that have stalled make room. Zero is 4,096.
	Requests int
	// DocumentBytes is the memory for listings and other large documents, while
	// clients send or read them. Zero is 128 MiB.
	DocumentBytes int64
	// ResizeMemoryBytes is the memory for resizing images. Zero is 160 MiB.
	ResizeMemoryBytes int64
	// ResizeCacheBytes is the memory for keeping the results. Zero keeps none.
	ResizeCacheBytes int64
	// ResizeWorkers is how many images are resized at once. Zero is half the cores, and at least 2.
	ResizeWorkers int
	// FirstBuckets are made for the root account before Serve answers, unless they exist.
	FirstBuckets []string
	// Observe, if set, is told of each request when it has ended.
	Observe func(traffic.Request)
	Logger  *zap.Logger
}

// A Server is a gateway.
type Server struct {
	catalog  *catalog.Catalog
	objects  *objects.Store
	verifier *auth.Verifier
	router   router
	decider  access.Decider
	region   string
	domains  domains
	proxies  forwarded.Proxies
	tls      *tls.Config
	limits   limits
	log      *zap.Logger
	parsed   *memo.Memo[catalog.DocumentID, any]
	images   imageCache
	observe  func(traffic.Request)

	firstBuckets []string

	// running counts the requests that have been admitted, and memory the bytes that they hold.
	running, memory *transport.Budget
	// buckets is the number of buckets at the last ListBuckets, from which the next one estimates its memory.
	buckets       atomic.Int64
	lastRequestID atomic.Uint64
}

// New checks config and returns a gateway.
func New(config Config) (*Server, error) {
	if err := config.validate(); err != nil {
		return nil, fmt.Errorf("gateway: %w", err)
	}
	requests := cmp.Or(config.Requests, defaultRequests)
	s := &Server{
		catalog:      config.Catalog,
		objects:      config.Objects,
		verifier:     auth.NewVerifier(auth.Config{Lookup: config.Keys.Lookup, Region: config.Region}),
		router:       newRouter(routes()),
		region:       config.Region,
		proxies:      config.TrustedProxies,
		limits:       defaultLimits(requests, cmp.Or(config.DrainTimeout, defaultDrainTimeout)),
		log:          cmp.Or(config.Logger, zap.NewNop()),
		parsed:       memo.New[catalog.DocumentID, any](parsedDocumentBytes),
		images:       newImageCache(config.resizing()),
		observe:      config.Observe,
		firstBuckets: config.FirstBuckets,
	}
	s.decider = access.Decider{BucketPolicy: s.policyOf}
	s.running = transport.NewBudget("places for requests", int64(requests), s.log)
	s.memory = transport.NewBudget("memory for documents", cmp.Or(config.DocumentBytes, defaultDocumentBytes), s.log)
	s.lastRequestID.Store(rand.Uint64())
	var err error
	if s.domains, err = parseDomains(config.Domains); err != nil {
		return nil, fmt.Errorf("gateway: %w", err)
	}
	if config.CertFile != "" {
		pair, err := certs.Load(config.CertFile, config.KeyFile, s.log)
		if err != nil {
			return nil, fmt.Errorf("gateway: %w", err)
		}
		// Like S3, the gateway offers no HTTP/2. Clients would put their parallel
		// transfers on one connection, which is one core and one flow-control window.
		s.tls = pair.TLSConfig()
		s.tls.NextProtos = []string{"http/1.1"}
	}
	return s, nil
}

func (c *Config) validate() error {
	switch {
	case c.Catalog == nil || c.Objects == nil || c.Keys == nil:
		return errors.New("a catalog, an object store and a directory of keys are required")
	case c.Region != "" && !isRegionName(c.Region):
		return fmt.Errorf("region %q: want up to 63 letters, digits, hyphens, dots and underscores", c.Region)
	case (c.CertFile == "") != (c.KeyFile == ""):
		return errors.New("TLS needs both a certificate file and a key file")
	case c.DrainTimeout < 0:
		return errors.New("the drain timeout is negative")
	case c.Requests < 0 || c.DocumentBytes < 0:
		return errors.New("the limit on requests, or on their documents, is negative")
	}
	for _, name := range c.FirstBuckets {
		if err := checkBucketName(name); err != nil {
			return err
		}
	}
	return c.resizing().Check()
}

func (c *Config) resizing() resize.Config {
	return resize.Config{MemoryBytes: c.ResizeMemoryBytes, CacheBytes: c.ResizeCacheBytes, Workers: c.ResizeWorkers}
}
