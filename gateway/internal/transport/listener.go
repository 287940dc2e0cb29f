// Package transport gives the connections under an HTTP server what net/http
// lacks: deadlines on progress instead of on whole messages, a response in few
// system calls, and a close that lets the client read why it was refused.
package transport

import (
	"context"
	"net"
	"sync"
	"time"
)

// Limits bound what clients can hold.
type Limits struct {
	// Connections is the most that are open at once. Others wait in the kernel's backlog.
	Connections int
	// Stall is how long a body may make no progress, in either direction.
	Stall time.Duration
	// Linger is how long a refused client may go on sending.
	Linger time.Duration
}

type listener struct {
	net.Listener
	abort  context.Context
	limits Limits
	open   chan struct{}
	closed chan struct{}
	once   sync.Once
}

// Listen returns a listener whose connections are of type *Conn. All of them are
// cut when abort ends.
func Listen(abort context.Context, inner net.Listener, limits Limits) net.Listener {
	return &listener{
		Listener: inner, abort: abort, limits: limits,
		open: make(chan struct{}, limits.Connections), closed: make(chan struct{}),
	}
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case l.open <- struct{}{}:
	case <-l.closed:
		return nil, net.ErrClosed
	}
	inner, err := l.Listener.Accept()
	if err != nil {
		<-l.open
		return nil, err
	}
	forget := context.AfterFunc(l.abort, func() { inner.Close() })
	release := sync.OnceFunc(func() {
		forget()
		<-l.open
	})
	return &Conn{Conn: inner, limits: l.limits, release: release}, nil
}

func (l *listener) Close() error {
	l.once.Do(func() { close(l.closed) })
	return l.Listener.Close()
}
