package admin

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"net"
	"net/http"
	"net/http/pprof"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/admin/console"
	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/cache"
	"github.com/flatstore/flatstore/internal/base/traffic"
	"github.com/flatstore/flatstore/internal/base/transport"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/view"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/identity/accounts"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/meta/export"
	"github.com/flatstore/flatstore/internal/meta/keyring"
	"github.com/flatstore/flatstore/internal/object/objects"
	"github.com/flatstore/flatstore/internal/object/warm"
)

// Config describes an admin server.
type Config struct {
	Cluster *view.View
	Catalog *catalog.Catalog
	// CatalogStore is the key-value store that holds the catalog.
	CatalogStore export.Source
	Objects      *objects.Store
	// MetaStore is the metaservers' store. It lists the blobs of their backup, even if the catalog is in PostgreSQL.
	MetaStore            kv.Store
	Warm                 *warm.Tier
	Keys                 *accounts.Directory
	Ring                 *keyring.Ring
	MasterKeys           Fingerprints
	AccessKey, SecretKey string

	// Concerns returns what needs attention in the gateway's own process.
	Concerns func() []wire.Concern
	// SpillDir is the directory in which the gateway buffers slow uploads.
	SpillDir string
	// RaiseFormat raises the cluster's format now, or says what stands in the way.
	RaiseFormat func(context.Context) error

	Traffic    *traffic.Meter
	CacheStats func() cache.Stats
	// MetricsToken is empty if nobody may read the metrics.
	MetricsToken string
	Version      string
	// Console needs only its fields about the S3 port. New fills in the rest.
	Console console.Config
	// Connections is the most that are open at once. Zero is 1,024.
	Connections int
	// TLS is nil for plain HTTP.
	TLS    *tls.Config
	Logger *zap.Logger
}

// A Server serves the admin API.
type Server struct {
	config       Config
	log          *zap.Logger
	verifier     *auth.Verifier
	routes       *http.ServeMux
	console      *console.Console
	requestSlots *transport.Budget
	draining     atomic.Bool
}

// New returns an admin server.
func New(config Config) *Server {
	s := &Server{config: config, log: cmp.Or(config.Logger, zap.NewNop()), routes: http.NewServeMux()}
	s.requestSlots = transport.NewBudget("places for requests", maxConcurrentRequests, s.log)
	s.verifier = auth.NewVerifier(auth.Config{Lookup: func(_ context.Context, accessKey string) (auth.Key, error) {
		if accessKey != config.AccessKey {
			return auth.Key{}, auth.ErrUnknownKey
		}
		return auth.Key{Secret: config.SecretKey}, nil
	}})
	config.Console.Admin, config.Console.Lookup = http.HandlerFunc(s.serveSigned), config.Keys.Lookup
	config.Console.Version, config.Console.Logger = config.Version, s.log.Named("console")
	s.console = console.New(config.Console)
	s.routes.HandleFunc("GET "+statusPath, s.status)
	s.routes.HandleFunc("GET "+trafficPath, jsonHandler(s, s.recentTraffic))
	s.routes.HandleFunc("POST "+checkPath, s.check)
	s.routes.HandleFunc("POST "+warmPath, s.runWarm)
	s.routes.HandleFunc("POST "+commandPath, s.command)
	s.routes.HandleFunc("GET "+accountsPath, jsonHandler(s, s.listAccounts))
	s.routes.HandleFunc("POST "+accountsPath, jsonHandler(s, s.addAccount))
	s.routes.HandleFunc("GET "+keysPath, jsonHandler(s, s.listKeys))
	s.routes.HandleFunc("POST "+keysPath, jsonHandler(s, s.addKey))
	s.routes.HandleFunc("POST "+revokePath, jsonHandler(s, s.revokeKey))
	s.routes.HandleFunc("GET "+bucketsPath, jsonHandler(s, s.listBuckets))
	s.routes.HandleFunc("POST "+quotaPath, jsonHandler(s, s.quota))
	s.routes.HandleFunc("POST "+resizePath, jsonHandler(s, s.resize))
	s.routes.HandleFunc("GET "+masterKeyPath, jsonHandler(s, s.masterKey))
	s.routes.HandleFunc("POST "+rotatePath, jsonHandler(s, s.rotate))
	s.routes.HandleFunc("POST "+resetPath, jsonHandler(s, s.resetMasterKey))
	s.routes.HandleFunc("GET "+exportPath, s.export)
	s.routes.HandleFunc("POST "+confirmPath, jsonHandler(s, s.confirm))
	s.routes.HandleFunc("GET "+upgradePath, jsonHandler(s, s.upgradeStatus))
	s.routes.HandleFunc("POST "+finishPath, jsonHandler(s, s.finishUpgrade))
	s.routes.HandleFunc("GET /debug/pprof/", pprof.Index)
	s.routes.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	return s
}

// Serve serves until ctx ends, and returns when no handler is running.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	var connections sync.WaitGroup
	defer connections.Wait()
	server := &http.Server{
		Handler:           s,
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ReadHeaderTimeout: 10 * time.Second,
		IdleTimeout:       time.Minute,
		MaxHeaderBytes:    16 << 10,
		ErrorLog:          zap.NewStdLog(s.log),
		ConnContext:       transport.Context,
		ConnState: func(conn net.Conn, state http.ConnState) {
			transport.Track(conn, state)
			switch state {
			case http.StateNew:
				connections.Add(1)
			case http.StateClosed:
				connections.Done()
			}
		},
	}
	listener = transport.Listen(context.WithoutCancel(ctx), listener, connectionLimits(cmp.Or(s.config.Connections, defaultConnections)), s.log)
	if s.config.TLS != nil {
		listener = tls.NewListener(listener, s.config.TLS)
	}
	defer server.Close()
	stopped := make(chan struct{})
	defer context.AfterFunc(ctx, func() {
		defer close(stopped)
		// The handlers have been cancelled. The grace period lets those that had finished send their answers.
		grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer cancel()
		_ = server.Shutdown(grace) // What is left is closed.
	})()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	<-stopped
	return nil
}

// ServeHTTP denies by default: any route that is not named here is reached only through the signature check.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("X-Content-Type-Options", "nosniff")
	// These short deadlines hold until a request is authenticated. Setting a deadline fails only if the transfer will.
	control := http.NewResponseController(w)
	_ = control.SetWriteDeadline(time.Now().Add(time.Minute))
	if r.ContentLength != 0 {
		_ = control.SetReadDeadline(time.Now().Add(requestTimeout)) // net/http lifts it at the body's end.
	}
	if conn := transport.ConnOf(r.Context()); conn != nil {
		conn.Parsed(r)
		if r.ContentLength != 0 {
			conn.AwaitBody()
		}
	}
	switch path := r.URL.Path; {
	case path == "/livez":
		live(w, r)
	case path == "/readyz", path == "/healthz":
		s.ready(w, r)
	case path == "/metrics":
		s.metrics(w, r)
	case path == "/", strings.HasPrefix(path, console.Prefix):
		s.console.ServeHTTP(w, r)
	default:
		s.serveSigned(w, r)
	}
}

func (s *Server) serveSigned(w http.ResponseWriter, r *http.Request) {
	request, err := s.verifier.Verify(r, "")
	var refusal *auth.Error
	switch {
	case errors.As(err, &refusal):
		s.reply(w, refusal.Status, &Error{Code: refusal.Code, Message: refusal.Message})
	case err != nil:
		s.fail(w, err)
	case request.Anonymous() || !strings.HasPrefix(r.Header.Get("Authorization"), "AWS4-"):
		// Signature V2 leaves parts of the query unsigned.
		s.reply(w, http.StatusForbidden, &Error{Code: "AccessDenied", Message: "Sign the request with the root key, by Signature V4."})
	default:
		_ = http.NewResponseController(w).SetWriteDeadline(time.Time{}) // A check may take hours.
		s.serveLimited(s.routes, w, r)
	}
}

// An Error is a refusal by the admin API.
type Error struct {
	Code    string `json:"code"`
	Message string `json:"message"`
}

func (e *Error) Error() string { return e.Code + ": " + e.Message }

func (s *Server) fail(w http.ResponseWriter, err error) {
	if errors.Is(err, base.ErrRefused) {
		s.reply(w, http.StatusConflict, &Error{Code: "Refused", Message: strings.Replace(err.Error(), base.ErrRefused.Error()+": ", "", 1)})
		return
	}
	s.reply(w, http.StatusServiceUnavailable, &Error{Code: "Unavailable", Message: err.Error()})
}

func (s *Server) reply(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	if err := json.NewEncoder(w).Encode(body); err != nil {
		s.log.Debug("the client left before its answer", zap.Error(err))
	}
}
