// Package admin is the admin API, which the command line talks to, and its
// client. Every route but /healthz wants the root key's Signature V4.
package admin

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net"
	"net/http"
	"net/http/pprof"
	"strings"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/accounts"
	"github.com/flatstore/flatstore/internal/catalog"
	"github.com/flatstore/flatstore/internal/export"
	"github.com/flatstore/flatstore/internal/keyring"
	"github.com/flatstore/flatstore/internal/objects"
	"github.com/flatstore/flatstore/internal/warm"
	"github.com/flatstore/flatstore/internal/wire"
)

// Config describes an admin server.
type Config struct {
	Cluster *wire.View
	Catalog *catalog.Catalog
	// Store is the catalog's.
	Store                export.Source
	Objects              *objects.Store
	Warm                 *warm.Tier
	Keys                 *accounts.Directory
	Ring                 *keyring.Ring
	MasterKeys           Fingerprints
	AccessKey, SecretKey string
	Logger               *zap.Logger
}

// A Server serves the admin API.
type Server struct {
	config   Config
	log      *zap.Logger
	verifier *auth.Verifier
	routes   *http.ServeMux
}

// New returns an admin server.
func New(config Config) *Server {
	s := &Server{config: config, log: cmp.Or(config.Logger, zap.NewNop()), routes: http.NewServeMux()}
	s.verifier = auth.NewVerifier(auth.Config{Lookup: func(_ context.Context, accessKey string) (auth.Key, error) {
		if accessKey != config.AccessKey {
			return auth.Key{}, auth.ErrUnknownKey
		}
		return auth.Key{Secret: config.SecretKey}, nil
	}})
	s.routes.HandleFunc("GET "+statusPath, s.status)
	s.routes.HandleFunc("POST "+checkPath, s.check)
	s.routes.HandleFunc("POST "+warmPath, s.runWarm)
	s.routes.HandleFunc("POST "+commandPath, s.command)
	s.routes.HandleFunc("GET "+accountsPath, exchange(s, s.listAccounts))
	s.routes.HandleFunc("POST "+accountsPath, exchange(s, s.addAccount))
	s.routes.HandleFunc("GET "+keysPath, exchange(s, s.listKeys))
	s.routes.HandleFunc("POST "+keysPath, exchange(s, s.addKey))
	s.routes.HandleFunc("POST "+revokePath, exchange(s, s.revokeKey))
	s.routes.HandleFunc("GET "+bucketsPath, exchange(s, s.listBuckets))
	s.routes.HandleFunc("POST "+quotaPath, exchange(s, s.quota))
	s.routes.HandleFunc("POST "+resizePath, exchange(s, s.resize))
	s.routes.HandleFunc("GET "+masterKeyPath, exchange(s, s.masterKey))
	s.routes.HandleFunc("POST "+rotatePath, exchange(s, s.rotate))
	s.routes.HandleFunc("POST "+resetPath, exchange(s, s.resetMasterKey))
	s.routes.HandleFunc("GET "+exportPath, s.export)
	s.routes.HandleFunc("POST "+confirmPath, exchange(s, s.confirm))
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
		ConnState: func(_ net.Conn, state http.ConnState) {
			switch state {
			case http.StateNew:
				connections.Add(1)
			case http.StateClosed:
				connections.Done()
			}
		},
	}
	defer server.Close()
	defer context.AfterFunc(ctx, func() { server.Close() })()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// ServeHTTP denies by default: a route is reached only through the signature check.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("X-Content-Type-Options", "nosniff")
	if r.URL.Path == "/healthz" {
		s.health(w, r)
		return
	}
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
		s.routes.ServeHTTP(w, r)
	}
}

// An Error is a refusal by the admin API.
type Error struct {
	Code    string `json:"code"`
	Message string `json:"message"`
}

func (e *Error) Error() string { return e.Code + ": " + e.Message }

func (s *Server) fail(w http.ResponseWriter, err error) {
	if errors.Is(err, wire.ErrRefused) {
		s.reply(w, http.StatusConflict, &Error{Code: "Refused", Message: strings.Replace(err.Error(), wire.ErrRefused.Error()+": ", "", 1)})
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
