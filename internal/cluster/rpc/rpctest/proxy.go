// Package rpctest has a TCP proxy that fails in the ways that networks do.
package rpctest

import (
	"net"
	"sync"
	"testing"
)

// A Direction is one half of a connection.
type Direction int

// The two directions.
const (
	ToServer Direction = iota
	ToClient
)

// A Fault sees each run of bytes before it is passed on, and may change them or
// block. It reports whether to pass them on. Connections are numbered from 0,
// and offset counts the bytes that went the same way before. The end of a
// connection is shown as no bytes.
type Fault func(connection int, direction Direction, offset int, data []byte) (pass bool)

// A Proxy forwards connections to one address.
type Proxy struct {
	listener net.Listener
	target   string
	workers  sync.WaitGroup

	mu       sync.Mutex
	fault    Fault
	accepted int
	conns    []net.Conn
}

// Listen returns a listener on a free port of the loopback interface.
func Listen(t testing.TB) net.Listener {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	return listener
}

// NewProxy forwards to target until the test ends.
func NewProxy(t testing.TB, target string) *Proxy {
	t.Helper()
	p := &Proxy{listener: Listen(t), target: target}
	var accepting sync.WaitGroup
	accepting.Go(p.accept)
	t.Cleanup(func() {
		p.listener.Close()
		accepting.Wait()
		p.Reset()
		p.workers.Wait()
	})
	return p
}

// Address returns where the proxy listens.
func (p *Proxy) Address() string { return p.listener.Addr().String() }

// Accepted returns the number of connections so far.
func (p *Proxy) Accepted() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.accepted
}

// Set replaces the fault. Nil is none.
func (p *Proxy) Set(fault Fault) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.fault = fault
}

// Cut drops all that goes in some directions, on every connection.
func (p *Proxy) Cut(directions ...Direction) {
	var cut [2]bool
	for _, direction := range directions {
		cut[direction] = true
	}
	p.Set(func(_ int, direction Direction, _ int, _ []byte) bool { return !cut[direction] })
}

// Reset closes every connection.
func (p *Proxy) Reset() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, conn := range p.conns {
		conn.Close()
	}
	p.conns = nil
}

func (p *Proxy) accept() {
	for {
		client, err := p.listener.Accept()
		if err != nil {
			return
		}
		server, err := net.Dial("tcp", p.target)
		if err != nil {
			client.Close()
			continue
		}
		p.mu.Lock()
		number := p.accepted
		p.accepted++
		p.conns = append(p.conns, client, server)
		p.mu.Unlock()
		p.workers.Go(func() { p.forward(number, ToServer, client, server) })
		p.workers.Go(func() { p.forward(number, ToClient, server, client) })
	}
}

func (p *Proxy) forward(number int, direction Direction, from, to net.Conn) {
	buf := make([]byte, 32<<10)
	for offset := 0; ; {
		n, err := from.Read(buf)
		p.mu.Lock()
		fault := p.fault
		p.mu.Unlock()
		pass := fault == nil || fault(number, direction, offset, buf[:n])
		offset += n
		if err != nil {
			if pass {
				to.Close()
			}
			return
		}
		if pass {
			_, _ = to.Write(buf[:n]) // The other direction's read fails too.
		}
	}
}

// Flip returns a fault that flips one bit of each connection that is chosen.
func Flip(chosen func(connection int) bool, way Direction, at int) Fault {
	return func(connection int, direction Direction, offset int, data []byte) bool {
		if chosen(connection) && direction == way && offset <= at && at < offset+len(data) {
			data[at-offset] ^= 4
		}
		return true
	}
}
