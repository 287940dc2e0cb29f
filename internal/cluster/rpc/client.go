package rpc

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base/buffer"
)

// A Dialer opens a connection, as net.Dialer's DialContext does.
type Dialer func(ctx context.Context, network, address string) (net.Conn, error)

// A Client makes calls to any number of servers. It is safe for concurrent use.
type Client struct {
	credentials *Credentials
	dialer      Dialer
	log         *zap.Logger
	timing      timing
	buffers     buffer.Pool
	// spareRoom is how many more unused connections may be kept.
	spareRoom atomic.Int64

	life    context.Context
	end     context.CancelCauseFunc
	peers   sync.Map // address to *peer
	closing sync.Mutex
	workers sync.WaitGroup
}

// NewClient returns a client that dials as it needs to. It must be closed.
func NewClient(credentials *Credentials, log *zap.Logger) *Client {
	c := &Client{credentials: credentials, dialer: new(net.Dialer).DialContext, log: log, timing: defaultTiming()}
	c.LimitSpares(defaultConnections)
	c.life, c.end = context.WithCancelCause(context.Background())
	return c
}

// SetDialer replaces the system's network. It must come before the first call.
func (c *Client) SetDialer(dialer Dialer) { c.dialer = dialer }

// Close fails the calls under way, and all later ones.
func (c *Client) Close() {
	c.closing.Lock()
	c.end(errClosed)
	c.closing.Unlock()
	c.workers.Wait()
}

// Call returns the body of the reply, which is the caller's to keep, and the
// length of the data put in call.Into. It waits for as long as the server is
// alive, and touches none of the call's slices after it returns.
//
// An error is that of ctx, ErrTooLarge, base.ErrOlderRelease, base.ErrWrongSecret or base.ErrUnavailable.
// Unless call.Once is set, the server may get the request twice.
func (c *Client) Call(ctx context.Context, address string, call *Call) (body []byte, n int, err error) {
	h := header{kind: kindRequest, class: call.Class, method: call.Method, target: call.Target, roomBytes: len(call.Into)}
	h = h.describe(call.Body, call.Data)
	if h.bodyBytes > MaxRequestBytes || max(h.dataBytes, h.roomBytes) > MaxDataBytes {
		return nil, 0, fmt.Errorf("%w: it has a body of %d bytes and %d of data, and the limits are %d and %d",
			ErrTooLarge, h.bodyBytes, max(h.dataBytes, h.roomBytes), MaxRequestBytes, MaxDataBytes)
	}
	if err := ctx.Err(); err != nil {
		return nil, 0, err
	}
	body, n, err = c.peer(address).call(ctx, h, call)
	switch {
	case err == nil:
		return body, n, nil
	case ctx.Err() != nil:
		return nil, 0, ctx.Err()
	default:
		return nil, 0, unreachable(address, err)
	}
}

// Check starts to find out whether a server is alive, so that a later call need not wait to.
func (c *Client) Check(address string) { c.peer(address).check() }

func (c *Client) peer(address string) *peer {
	p, ok := c.peers.Load(address)
	if !ok {
		p, _ = c.peers.LoadOrStore(address, newPeer(c, address))
	}
	return p.(*peer)
}

// spawn starts a goroutine that Close waits for, unless the client is closed.
func (c *Client) spawn(work func()) bool {
	c.closing.Lock()
	defer c.closing.Unlock()
	if c.life.Err() != nil {
		return false
	}
	c.workers.Go(work)
	return true
}

func (c *Client) dial(ctx context.Context, address string, use purpose, ticks int) (*link, error) {
	ctx, cancel := withTicks(ctx, c.timing.tick, ticks)
	defer cancel()
	conn, err := c.dialer(ctx, "tcp", address)
	if err != nil {
		return nil, causeOr(ctx, err)
	}
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	l, err := c.credentials.open(conn, use)
	if !stop() || err != nil {
		conn.Close()
		return nil, causeOr(ctx, err)
	}
	return l, nil
}

// causeOr prefers the reason that ctx has ended to the error that followed from it.
func causeOr(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

// worthRedialling reports whether a call that failed on one connection may do better on a new one.
func worthRedialling(err error) bool {
	_, refused := errors.AsType[refusal](err)
	return !refused && !errors.Is(err, errSilent) && !errors.Is(err, errProtocol)
}
