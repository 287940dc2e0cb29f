package raftkv

import (
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/flatstore/flatstore/internal/cluster/remote"
	"github.com/flatstore/flatstore/internal/cluster/rpc/rpctest"
)

var errCutOff = errors.New("the peer is cut off")

type networkTransport interface {
	raft.Transport
	raft.WithPreVote
	raft.WithClose
}

// A wiring is a node's real transport, over loopback, with ways to watch and disturb what it sends.
type wiring struct {
	networkTransport
	server *remote.Server
	// reaches has a reach for each address. Nothing is sent to any other.
	reaches sync.Map
	// deaf loses the replies to the entries that this node sends.
	deaf atomic.Bool
	// snapshots holds them up, and snapshotsSent counts those that arrive.
	snapshots     gate
	snapshotsSent atomic.Int32
}

type reach int

const (
	nothing reach = iota
	heartbeatsOnly
	everything
)

func newWiring(t *testing.T) *wiring {
	network, err := remote.NewNetwork(remote.Config{Secret: "the secret", Plaintext: true})
	must(t, err)
	listener := rpctest.Listen(t)
	w := &wiring{server: network.NewServer(listener, listener.Addr().String())}
	ctx, cancel := context.WithCancel(context.Background())
	served := make(chan error, 1)
	go func() { served <- w.server.Serve(ctx) }()
	w.plugIn()
	t.Cleanup(func() {
		must(t, w.Close())
		cancel()
		must(t, <-served)
		network.Close()
	})
	return w
}

// plugIn replaces a transport that a store has closed.
func (w *wiring) plugIn() {
	if next := w.server.RaftTransport().(networkTransport); next != w.networkTransport {
		w.networkTransport = next
	}
}

func (w *wiring) send(to raft.ServerAddress, needs reach, call func() error) error {
	if has, _ := w.reaches.Load(to); has == nil || has.(reach) < needs {
		return errCutOff
	}
	return call()
}

func (w *wiring) AppendEntries(id raft.ServerID, to raft.ServerAddress, request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse) error {
	needs := everything
	if isHeartbeat(request) {
		needs = heartbeatsOnly
	}
	err := w.send(to, needs, func() error { return w.networkTransport.AppendEntries(id, to, request, response) })
	if w.deaf.Load() && len(request.Entries) > 0 {
		return errors.New("the reply was lost")
	}
	return err
}

func (w *wiring) AppendEntriesPipeline(id raft.ServerID, to raft.ServerAddress) (raft.AppendPipeline, error) {
	if w.deaf.Load() {
		return nil, raft.ErrPipelineReplicationNotSupported
	}
	inner, err := w.networkTransport.AppendEntriesPipeline(id, to)
	return wiredPipeline{inner, w, to}, err
}

type wiredPipeline struct {
	raft.AppendPipeline
	wiring *wiring
	to     raft.ServerAddress
}

func (p wiredPipeline) AppendEntries(request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse) (future raft.AppendFuture, err error) {
	if p.wiring.deaf.Load() {
		return nil, errCutOff
	}
	err = p.wiring.send(p.to, everything, func() error {
		future, err = p.AppendPipeline.AppendEntries(request, response)
		return err
	})
	return future, err
}

func (w *wiring) InstallSnapshot(id raft.ServerID, to raft.ServerAddress, request *raft.InstallSnapshotRequest, response *raft.InstallSnapshotResponse, data io.Reader) error {
	return w.send(to, everything, func() error {
		w.snapshots.pass()
		err := w.networkTransport.InstallSnapshot(id, to, request, response, data)
		if err == nil {
			w.snapshotsSent.Add(1)
		}
		return err
	})
}

func (w *wiring) RequestVote(id raft.ServerID, to raft.ServerAddress, request *raft.RequestVoteRequest, response *raft.RequestVoteResponse) error {
	return w.send(to, everything, func() error { return w.networkTransport.RequestVote(id, to, request, response) })
}

func (w *wiring) RequestPreVote(id raft.ServerID, to raft.ServerAddress, request *raft.RequestPreVoteRequest, response *raft.RequestPreVoteResponse) error {
	return w.send(to, everything, func() error { return w.networkTransport.RequestPreVote(id, to, request, response) })
}

// A gate holds up those who pass while it is shut. The zero value is open.
type gate struct {
	opened  atomic.Pointer[chan struct{}]
	waiting atomic.Int32
}

// shut lasts until open is called, or the test ends.
func (g *gate) shut(t *testing.T) (open func()) {
	opened := make(chan struct{})
	g.opened.Store(&opened)
	open = sync.OnceFunc(func() { close(opened) })
	t.Cleanup(open)
	return open
}

func (g *gate) pass() {
	if opened := g.opened.Load(); opened != nil {
		g.waiting.Add(1)
		defer g.waiting.Add(-1)
		<-*opened
	}
}

func (g *gate) awaitVisitor(t *testing.T) {
	t.Helper()
	eventually(t, "a call is held up", func() bool { return g.waiting.Load() > 0 })
}
