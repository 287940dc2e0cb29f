package remote

import (
	"context"
	"io"
	"net"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/cluster/rpc"
)

const (
	// raftTimeout bounds a message to a peer that is alive, and slow.
	raftTimeout = 10 * time.Second
	// raftDialTimeout is how long a dial waits for a peer that is down. Raft
	// doubles its pause after each failure, so failing at once would leave a
	// follower that was gone for seconds behind for as many more.
	raftDialTimeout = time.Second
	// raftIdleConnections is how many unused connections Raft keeps to each peer.
	raftIdleConnections = 3
	// stalledWrites is how many times raftTimeout a peer may take no more of a snapshot.
	stalledWrites = 3
	// A request that fails within quickFailure met a stale connection. A slower failure means that the peer is down.
	quickFailure = 100 * time.Millisecond
)

// RaftTransport returns the transport that carries Raft's messages to and from other metaservers. Every call
// returns the same transport until it is closed. It must be closed, and that leaves the rest of the server serving.
func (s *Server) RaftTransport() raft.Transport {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.raft != nil && !s.raft.IsShutdown() {
		return s.raft
	}
	streams := &raftStreams{client: s.network.client, address: raftAddress(s.advertise), accepted: make(chan net.Conn), patience: raftTimeout}
	streams.life, streams.end = context.WithCancel(context.Background())
	log := hclog.NewInterceptLogger(&hclog.LoggerOptions{Level: hclog.Off, Output: io.Discard})
	log.RegisterSink(debugSink{s.network.log.Named("raft").Sugar()})
	s.raft = &raftTransport{streams: streams, NetworkTransport: raft.NewNetworkTransportWithConfig(
		&raft.NetworkTransportConfig{Stream: streams, Logger: log, MaxPool: raftIdleConnections, Timeout: raftTimeout, MsgpackUseNewTimeFormat: true},
	)}
	return s.raft
}

func (s *Server) acceptRaft(ctx context.Context, stream *rpc.Stream) {
	s.mu.Lock()
	transport := s.raft
	s.mu.Unlock()
	if transport == nil {
		stream.Close()
		return
	}
	stream.CloseWith(transport.streams.life)
	select {
	case transport.streams.accepted <- stream:
	case <-transport.streams.life.Done():
	case <-ctx.Done():
	}
}

// A raftTransport repeats a request for a vote that met a dead connection. Followers talk to each other only in
// elections, so their connections often date from before a restart, and each lost request would cost another election.
type raftTransport struct {
	*raft.NetworkTransport
	streams *raftStreams
}

func (t *raftTransport) RequestVote(
	id raft.ServerID, target raft.ServerAddress, request *raft.RequestVoteRequest, response *raft.RequestVoteResponse,
) error {
	return pastDeadSpares(func() error { return t.NetworkTransport.RequestVote(id, target, request, response) })
}

func (t *raftTransport) RequestPreVote(
	id raft.ServerID, target raft.ServerAddress, request *raft.RequestPreVoteRequest, response *raft.RequestPreVoteResponse,
) error {
	return pastDeadSpares(func() error { return t.NetworkTransport.RequestPreVote(id, target, request, response) })
}

func pastDeadSpares(send func() error) error {
	start := time.Now()
	err := send()
	for spare := 0; err != nil && spare < raftIdleConnections && time.Since(start) < quickFailure; spare++ {
		err = send()
	}
	return err
}

// raftStreams is a raft.StreamLayer. Closing it closes all its connections.
type raftStreams struct {
	client   *rpc.Client
	address  raftAddress
	accepted chan net.Conn
	// patience is how long the rest of a request is waited for.
	patience time.Duration
	life     context.Context
	end      context.CancelFunc
}

func (r *raftStreams) Dial(address raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(r.life, min(timeout, raftDialTimeout))
	defer cancel()
	stream, err := r.client.OpenStream(ctx, string(address))
	if err != nil {
		return nil, err
	}
	stream.CloseWith(r.life)
	return &raftOutbound{Conn: stream, patience: stalledWrites * r.patience}, nil
}

func (r *raftStreams) Accept() (net.Conn, error) {
	select {
	case conn := <-r.accepted:
		return &raftInbound{Conn: conn, patience: r.patience}, nil
	case <-r.life.Done():
		return nil, net.ErrClosed
	}
}

func (r *raftStreams) Addr() net.Addr { return r.address }

func (r *raftStreams) Close() error {
	r.end()
	return nil
}

// A raftInbound bounds the wait for the rest of a request, which Raft does not.
// A follower reads a snapshot in its main loop, so a leader that froze while it
// sent one would keep that follower out of every election. Between requests the
// connection may rest for any time.
type raftInbound struct {
	net.Conn
	patience time.Duration
	// begun is set from the first byte of a request until it is answered.
	begun bool
}

func (c *raftInbound) Read(buf []byte) (int, error) {
	var deadline time.Time
	if c.begun {
		deadline = time.Now().Add(c.patience)
	}
	if err := c.SetReadDeadline(deadline); err != nil {
		return 0, err
	}
	n, err := c.Conn.Read(buf)
	c.begun = true
	if err != nil {
		// Raft would read on, and wait again, to drain the snapshot.
		c.Close()
	}
	return n, err
}

func (c *raftInbound) Write(data []byte) (int, error) {
	c.begun = false
	return c.Conn.Write(data)
}

// A raftOutbound bounds each write. Raft allows a snapshot eleven hours for each
// GiB, and a follower that hangs in the middle would have the leader keep its log,
// and a view of its state, for as long.
type raftOutbound struct {
	net.Conn
	patience time.Duration
	// deadline is the one that Raft has set for writing.
	deadline time.Time
}

func (c *raftOutbound) SetDeadline(deadline time.Time) error {
	c.deadline = deadline
	return c.SetReadDeadline(deadline)
}

func (c *raftOutbound) SetWriteDeadline(deadline time.Time) error {
	c.deadline = deadline
	return nil
}

func (c *raftOutbound) Write(data []byte) (int, error) {
	deadline := time.Now().Add(c.patience)
	if !c.deadline.IsZero() && c.deadline.Before(deadline) {
		deadline = c.deadline
	}
	if err := c.Conn.SetWriteDeadline(deadline); err != nil {
		return 0, err
	}
	return c.Conn.Write(data)
}

// A raftAddress is kept as it was given, since a name may resolve differently later.
type raftAddress string

func (raftAddress) Network() string  { return "tcp" }
func (a raftAddress) String() string { return string(a) }

// debugSink logs all that the transport says at Debug. Raft itself reports the peers that it cannot reach.
type debugSink struct{ log *zap.SugaredLogger }

func (s debugSink) Accept(_ string, _ hclog.Level, message string, args ...any) {
	s.log.Debugw(message, args...)
}
