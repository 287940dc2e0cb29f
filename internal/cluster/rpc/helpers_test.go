package rpc

import (
	"bytes"
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/cluster/rpc/rpctest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	// methodEcho returns the request's body, and its data or else a full room of sevens.
	methodEcho Method = iota
	// methodHold runs until it is released or cancelled.
	methodHold
	// methodHang runs until it is released.
	methodHang
	// methodLong returns a body of longBytes.
	methodLong

	longBytes = 32 << 20
	// testPatience is only reached by a test that fails.
	testPatience = 20 * time.Second
)

// Deriving keys is slow on purpose, so the tests share them.
var (
	tlsCredentials   = sync.OnceValue(func() *Credentials { return credentialsFor("the secret", false) })
	plainCredentials = sync.OnceValue(func() *Credentials { return credentialsFor("the secret", true) })
)

func credentialsFor(secret string, plaintext bool) *Credentials {
	credentials, err := NewCredentials(secret, plaintext)
	if err != nil {
		panic(err)
	}
	return credentials
}

func inBothModes(t *testing.T, test func(*testing.T, *Credentials)) {
	t.Run("TLS", func(t *testing.T) { test(t, tlsCredentials()) })
	t.Run("Plaintext", func(t *testing.T) { test(t, plainCredentials()) })
}

// A rig is a client and a server with a proxy between them.
type rig struct {
	t      *testing.T
	client *Client
	server *Server
	proxy  *rpctest.Proxy
	direct string
	logs   *observer.ObservedLogs
	stop   func()

	entered, cancelled, release chan struct{}
}

// newRig ticks four times as fast as the product.
func newRig(t *testing.T, credentials *Credentials, adjust ...func(*timing)) *rig {
	return newLimitedRig(t, credentials, 0, adjust...)
}

func newLimitedRig(t *testing.T, credentials *Credentials, connections int, adjust ...func(*timing)) *rig {
	pace := defaultTiming()
	pace.tick /= 4
	for _, change := range adjust {
		change(&pace)
	}
	core, logs := observer.New(zap.WarnLevel)
	r := &rig{t: t, logs: logs, entered: make(chan struct{}, 1<<14), cancelled: make(chan struct{}, 1<<14), release: make(chan struct{})}
	r.server = NewServer(ServerConfig{
		Credentials: credentials, MemoryBytes: 2 * MinMemoryBytes, Connections: connections, Handle: r.handle, Logger: zap.New(core),
		Stream: func(_ context.Context, stream *Stream) {
			defer stream.Close()
			_, _ = io.Copy(stream, stream)
		},
	})
	pool := &countingPool{}
	r.server.timing, r.server.buffers = pace, pool
	listener := rpctest.Listen(t)
	ctx, cancel := context.WithCancel(t.Context())
	served := make(chan error, 1)
	go func() { served <- r.server.Serve(ctx, listener) }()
	r.stop = sync.OnceFunc(func() {
		cancel()
		if err := <-served; err != nil {
			t.Errorf("serve: %v", err)
		}
		if out := pool.out.Load(); out != 0 {
			t.Errorf("the server did not put back %d buffers", out)
		}
	})
	t.Cleanup(r.stop)
	r.direct = listener.Addr().String()
	r.proxy = rpctest.NewProxy(t, r.direct)
	r.client = newClient(t, credentials)
	r.client.timing = pace
	return r
}

type countingPool struct {
	buffer.Pool
	out atomic.Int32
}

func (p *countingPool) Get(n int) []byte {
	p.out.Add(1)
	return p.Pool.Get(n)
}

func (p *countingPool) Put(buf []byte) {
	p.out.Add(-1)
	p.Pool.Put(buf)
}

func realTime(pace *timing) { *pace = defaultTiming() }

func newClient(t *testing.T, credentials *Credentials) *Client {
	client := NewClient(credentials, zap.NewNop())
	t.Cleanup(client.Close)
	return client
}

func (r *rig) handle(ctx context.Context, request *Request) Reply {
	switch request.Method {
	case methodLong:
		return Reply{Body: bytes.Repeat([]byte("long"), longBytes/4)}
	case methodHang:
		ctx = r.t.Context()
		fallthrough
	case methodHold:
		r.entered <- struct{}{}
		select {
		case <-r.release:
		case <-ctx.Done():
			r.cancelled <- struct{}{}
		}
	}
	if len(request.Data) == 0 {
		return Reply{Body: request.Body, Data: [][]byte{bytes.Repeat([]byte{7}, len(request.Room))}}
	}
	return Reply{Body: request.Body, Data: [][]byte{request.Room[:copy(request.Room, request.Data)]}}
}

func (r *rig) call(ctx context.Context, call Call) error {
	_, _, err := r.client.Call(ctx, r.proxy.Address(), &call)
	return err
}

func (r *rig) mustCall(call Call) {
	r.t.Helper()
	if err := await(r.t, r.start(r.t.Context(), call)); err != nil {
		r.t.Fatalf("call: %v", err)
	}
}

func (r *rig) start(ctx context.Context, call Call) <-chan error {
	outcome := make(chan error, 1)
	go func() { outcome <- r.call(ctx, call) }()
	return outcome
}

func upload(method Method, target uint64, dataBytes int) Call {
	return Call{Class: Write, Method: method, Target: target, Data: [][]byte{make([]byte, dataBytes)}}
}

func download(method Method, dataBytes int) Call {
	return Call{Class: Read, Method: method, Into: make([]byte, dataBytes)}
}

func await[T any](t *testing.T, events <-chan T) T {
	t.Helper()
	select {
	case event := <-events:
		return event
	case <-time.After(testPatience):
		t.Fatal("what was awaited did not happen")
		panic("unreachable")
	}
}

// eventually polls for a state that no event announces.
func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	ticker := time.NewTicker(2 * time.Millisecond)
	defer ticker.Stop()
	for deadline := time.Now().Add(testPatience); !holds(); <-ticker.C {
		if time.Now().After(deadline) {
			t.Fatalf("it never happened that %s", what)
		}
	}
}

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

func (r *rig) serverCalls() int {
	r.server.budgets.mu.Lock()
	defer r.server.budgets.mu.Unlock()
	return r.server.budgets.calls
}

// stallTransfers blocks, until the test ends, each connection but the first once
// it has carried 100 KiB one way. It announces each on the channel.
func (r *rig) stallTransfers(way rpctest.Direction) <-chan struct{} {
	stalled := make(chan struct{}, 64)
	r.proxy.Set(func(connection int, direction rpctest.Direction, offset int, _ []byte) bool {
		if connection > 0 && direction == way && offset > 100<<10 && r.t.Context().Err() == nil {
			stalled <- struct{}{}
			<-r.t.Context().Done()
		}
		return true
	})
	return stalled
}
