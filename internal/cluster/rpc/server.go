package rpc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/buffer"
)

const (
	// maxIdleWorkers bounds the goroutines kept for later calls, whose stacks have already grown.
	maxIdleWorkers = 128
	scratchBytes   = 4 << 10
	acceptPause    = 50 * time.Millisecond
)

// ServerConfig describes a server.
type ServerConfig struct {
	Credentials *Credentials
	// MemoryBytes bounds the buffers of large calls. It is at least MinMemoryBytes.
	MemoryBytes int64
	// Connections bounds those that are open, beside streams. It is at least 4, or 0 for the default.
	Connections int
	// Handle answers a call. Its ctx ends if the caller gives up or is lost.
	Handle func(ctx context.Context, request *Request) Reply
	// Stream is given each stream, to keep or close. Its ctx ends when serving does.
	Stream func(ctx context.Context, stream *Stream)
	Logger *zap.Logger
}

// A bufferPool must get back all that it gives out: large buffers are not garbage collected.
type bufferPool interface {
	Get(n int) []byte
	Put(buf []byte)
}

// A Server answers the calls that come to one listener.
type Server struct {
	config            ServerConfig
	timing            timing
	buffers           bufferPool
	budgets           *budgets
	pendingHandshakes pendingHandshakes
	memberConnections memberConnections
	warnings          warnings

	jobs           chan *job
	restingWorkers atomic.Int32
	workers        sync.WaitGroup
}

// NewServer returns a server that can serve once.
func NewServer(config ServerConfig) *Server {
	connections := cmp.Or(config.Connections, defaultConnections)
	strangers := min(connections/4, maxStrangers)
	return &Server{
		pendingHandshakes: pendingHandshakes{limit: strangers}, memberConnections: memberConnections{limit: connections - strangers},
		config: config, timing: defaultTiming(), buffers: new(buffer.Pool), budgets: newBudgets(config.MemoryBytes),
		warnings: warnings{log: config.Logger}, jobs: make(chan *job),
	}
}

// Serve serves until ctx ends, and closes the listener. It returns when no handler runs.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	serving, stop := context.WithCancel(ctx)
	context.AfterFunc(serving, func() { listener.Close() })
	var connections sync.WaitGroup
	defer func() {
		stop()
		listener.Close()
		connections.Wait()
		close(s.jobs)
		s.workers.Wait()
	}()
	for {
		conn, err := listener.Accept()
		switch {
		case err == nil:
			s.memberConnections.makeRoom(serving)
			s.pendingHandshakes.enter(conn)
			connections.Go(func() { s.serveConn(serving, conn) })
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, net.ErrClosed):
			return fmt.Errorf("accept at %s: %w", listener.Addr(), err)
		default:
			// Such errors are usually temporary: running out of file descriptors, for example.
			s.warnings.warn("cannot accept a connection", listener.Addr(), err)
			time.Sleep(acceptPause)
		}
	}
}

func (s *Server) serveConn(ctx context.Context, conn net.Conn) {
	l, err := s.authenticate(ctx, conn)
	switch {
	case errors.Is(err, base.ErrWrongSecret):
		s.warnings.warn("refused a peer that has another cluster secret", conn.RemoteAddr(), err)
	case errors.Is(err, ErrIncompatible):
		s.warnings.warn("refused a connection", conn.RemoteAddr(), err)
	case err != nil:
		s.config.Logger.Debug("a handshake failed", zap.Stringer("address", conn.RemoteAddr()), zap.Error(err))
	case l.purpose == forStream:
		s.config.Stream(ctx, newStream(ctx, l, nil))
	default:
		in := &inbound{connection: newConnection(ctx, l), server: s, jobs: map[uint64]*job{}}
		in.watch.start(in.connection, s.timing, false)
		s.memberConnections.enter(in)
		defer s.memberConnections.leave(in)
		if cause := in.serve(); worthLogging(cause) {
			s.warnings.warn("closed a connection", conn.RemoteAddr(), cause)
		}
	}
}

func (s *Server) authenticate(ctx context.Context, conn net.Conn) (*link, error) {
	defer s.pendingHandshakes.leave(conn)
	ctx, cancel := context.WithTimeout(ctx, s.timing.handshake)
	defer cancel()
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	l, err := s.config.Credentials.accept(conn)
	if !stop() || err != nil {
		conn.Close()
		return nil, causeOr(ctx, err)
	}
	return l, nil
}

// dispatch starts a job without waiting.
func (s *Server) dispatch(j *job) {
	select {
	case s.jobs <- j:
	default:
		s.workers.Go(func() { s.work(j) })
	}
}

func (s *Server) work(j *job) {
	scratch := make([]byte, 0, scratchBytes)
	for j != nil {
		_ = j.run(scratch) // Its caller has gone, or its connection has.
		j = nil
		if s.restingWorkers.Add(1) <= maxIdleWorkers {
			j = <-s.jobs
		}
		s.restingWorkers.Add(-1)
	}
}
