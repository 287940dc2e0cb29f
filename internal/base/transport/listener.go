// Package transport gives the connections under an HTTP server what net/http
// lacks: deadlines on progress instead of on whole messages, budgets that clients
// who stall cannot use up, a response in few system calls, and a close that lets
// the client read why it was refused.
package transport

import (
	"context"
	"net"
	"sync"
	"time"

	"go.uber.org/zap"
)

// Limits bound what clients can hold.
type Limits struct {
	// Connections is the most that are served at once. One more takes the place of an
	// idle or a stalled one. While there is none, it waits, and the rest stay in the kernel's backlog.
	Connections int
	// Stall is how long a body may make no progress, in either direction.
	Stall time.Duration
	// Grace is how far a client may fall behind before it must make room for another.
	Grace time.Duration
	// Linger is how long a refused client may go on sending.
	Linger time.Duration
}

type listener struct {
	net.Listener
	abort         context.Context
	limits        Limits
	open, headers *Budget
	accepting     context.Context
	stop          context.CancelFunc
}

// Listen returns a listener whose connections are of type *Conn. All of them are
// cut when abort ends. Their server must call Context and Track.
func Listen(abort context.Context, inner net.Listener, limits Limits, log *zap.Logger) net.Listener {
	l := &listener{
		Listener: inner, abort: abort, limits: limits,
		open:    NewBudget("connections", int64(limits.Connections), log),
		headers: NewBudget("memory for long headers", max(minHeadersBytes, int64(limits.Connections)*freeHeaderBytes), log),
	}
	l.accepting, l.stop = context.WithCancel(context.WithoutCancel(abort))
	return l
}

// Accept makes room only once there is a client that needs it.
func (l *listener) Accept() (net.Conn, error) {
	inner, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	c := &Conn{Conn: inner, limits: l.limits, abort: l.abort, lag: lag{origin: time.Now()}}
	place := l.open.Claim(c)
	if place.Hold(l.accepting, 1, Forever) != nil {
		inner.Close()
		return nil, net.ErrClosed
	}
	c.header.claim = l.headers.Claim(c)
	forget := context.AfterFunc(l.abort, func() { inner.Close() })
	c.release = sync.OnceFunc(func() {
		forget()
		place.Release()
	})
	return c, nil
}

func (l *listener) Close() error {
	l.stop()
	return l.Listener.Close()
}
