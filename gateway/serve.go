package gateway

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base/clock"
	"github.com/flatstore/flatstore/internal/base/transport"
)

// Serve answers requests on l until ctx ends, and closes l. Requests under way
// then get the drain timeout to finish, and are cut off after it. Serve returns
// only when no handler is running, so the store behind it may be closed.
func (s *Server) Serve(ctx context.Context, l net.Listener) error {
	requests, abort := context.WithCancel(context.WithoutCancel(ctx))
	defer abort()
	// Clients wait in the kernel's backlog until these buckets exist.
	if err := s.makeFirstBuckets(ctx); err != nil {
		return errors.Join(err, l.Close())
	}
	l = transport.Listen(requests, l, s.limits.Limits, s.log)
	if s.tls != nil {
		l = tls.NewListener(l, s.tls)
	}
	var connections sync.WaitGroup
	server := s.httpServer(requests, &connections)

	drained := make(chan struct{})
	ctx, stop := context.WithCancel(ctx)
	go func() {
		defer close(drained)
		<-ctx.Done()
		s.drain(requests, server)
	}()
	err := server.Serve(l)
	stop()
	<-drained
	abort()
	connections.Wait()
	if errors.Is(err, http.ErrServerClosed) {
		return nil
	}
	return fmt.Errorf("gateway: accept connections: %w", err)
}

func (s *Server) drain(ctx context.Context, server *http.Server) {
	ctx, cancel := context.WithTimeout(ctx, s.limits.drain)
	defer cancel()
	if err := server.Shutdown(ctx); errors.Is(err, context.DeadlineExceeded) || !s.awaitIdle(ctx) {
		s.log.Warn("cutting off the requests that outlasted the drain timeout", zap.Int64("requests", s.running.Spent()))
	}
}

// awaitIdle waits until no request is running, including those that another server passed to ServeHTTP.
func (s *Server) awaitIdle(ctx context.Context) bool {
	for s.running.Spent() > 0 {
		if clock.Sleep(ctx, 10*time.Millisecond) != nil {
			return false
		}
	}
	return true
}

func (s *Server) httpServer(requests context.Context, connections *sync.WaitGroup) *http.Server {
	// What net/http logs is its clients' doing: failed handshakes, for the most part.
	errorLog, _ := zap.NewStdLogAt(s.log, zap.InfoLevel) // It fails only for an unknown level.
	return &http.Server{
		Handler:                      s,
		DisableGeneralOptionsHandler: true,
		MaxHeaderBytes:               maxHeaderBytes,
		ReadHeaderTimeout:            s.limits.header,
		IdleTimeout:                  s.limits.idle,
		ErrorLog:                     errorLog,
		BaseContext:                  func(net.Listener) context.Context { return context.WithValue(requests, acceptedByServeKey{}, true) },
		ConnContext:                  transport.Context,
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
}
