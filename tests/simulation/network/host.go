package network

import (
	"context"
	"net"
	"strconv"
	"syscall"
	"time"

	"github.com/flatstore/flatstore/internal/base/clock"
	"github.com/flatstore/flatstore/tests/simulation/stall"
)

// A Host is the network as one process on a machine sees it.
type Host struct {
	network *Network
	machine string
	process *stall.Process

	closed    bool
	lastPort  int
	conns     map[*conn]struct{}
	listeners []*listener
}

// Host gives a process on a machine its sockets.
func (n *Network) Host(machine string, process *stall.Process) *Host {
	return &Host{network: n, machine: machine, process: process, lastPort: 32767, conns: map[*conn]struct{}{}}
}

// Close resets the host's connections and closes its ports, as the kernel does for a process that has died.
func (h *Host) Close() {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	h.closed = true
	for _, l := range h.listeners {
		l.close()
	}
	for c := range h.conns {
		c.close(syscall.ECONNRESET)
	}
}

func (h *Host) address(port int) address {
	return address(net.JoinHostPort(h.machine, strconv.Itoa(port)))
}

// Listen opens a port.
func (h *Host) Listen(port int) net.Listener {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	l := &listener{host: h, address: h.address(port), closed: h.closed}
	if !h.closed {
		h.listeners, h.network.listeners[string(l.address)] = append(h.listeners, l), l
	}
	return l
}

// Dial has the signature of net.Dialer's DialContext. It waits for as long as either direction is cut.
func (h *Host) Dial(ctx context.Context, _, target string) (net.Conn, error) {
	defer h.process.AwaitTurn()
	h.network.mu.Lock()
	roundTrip := 2 * h.network.delay()
	h.network.mu.Unlock()
	h.process.AwaitTurn()
	err := clock.Sleep(ctx, roundTrip)
	var c *conn
	if err == nil {
		c, err = h.connect(ctx, target)
	}
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: "tcp", Addr: address(target), Err: err}
	}
	return c, nil
}

func (h *Host) connect(ctx context.Context, target string) (*conn, error) {
	machine, _, err := net.SplitHostPort(target)
	if err != nil {
		return nil, err
	}
	n := h.network
	n.mu.Lock()
	defer n.mu.Unlock()
	for !h.closed && (n.isCut(route{h.machine, machine}) || n.isCut(route{machine, h.machine})) {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		n.wait(&n.healed, ctx.Done(), time.Time{})
	}
	l := n.listeners[target]
	if h.closed || l == nil {
		return nil, syscall.ECONNREFUSED
	}
	h.lastPort++
	out, in := &pipe{route: route{h.machine, machine}}, &pipe{route: route{machine, h.machine}}
	client := &conn{host: h, local: h.address(h.lastPort), remote: l.address, in: in, out: out}
	server := &conn{host: l.host, local: client.remote, remote: client.local, in: out, out: in}
	h.conns[client], l.host.conns[server] = struct{}{}, struct{}{}
	l.backlog = append(l.backlog, server)
	l.changed.raise()
	return client, nil
}

type listener struct {
	host    *Host
	address address
	backlog []*conn
	closed  bool
	changed signal
}

func (l *listener) Accept() (net.Conn, error) {
	defer l.host.process.AwaitTurn()
	n := l.host.network
	n.mu.Lock()
	defer n.mu.Unlock()
	for len(l.backlog) == 0 {
		if l.closed {
			return nil, &net.OpError{Op: "accept", Net: "tcp", Addr: l.address, Err: net.ErrClosed}
		}
		n.wait(&l.changed, nil, time.Time{})
	}
	c := l.backlog[0]
	l.backlog = l.backlog[1:]
	return c, nil
}

func (l *listener) Addr() net.Addr { return l.address }

func (l *listener) Close() error {
	l.host.network.mu.Lock()
	defer l.host.network.mu.Unlock()
	l.close()
	return nil
}

func (l *listener) close() {
	if l.closed {
		return
	}
	delete(l.host.network.listeners, string(l.address))
	for _, c := range l.backlog {
		c.close(syscall.ECONNRESET)
	}
	l.closed, l.backlog = true, nil
	l.changed.raise()
}
