package network

import (
	"bytes"
	"io"
	"net"
	"os"
	"syscall"
	"time"
)

// windowBytes is how much may be unread before a writer waits.
const windowBytes = 256 << 10

// A pipe is one direction of a connection.
type pipe struct {
	route
	segments    []segment
	unreadBytes int
	// readerGone says that the reading end has been closed.
	readerGone bool
	// The reader waits for readable, and writers for writable.
	readable, writable signal
}

// A segment is some bytes or, as the last, the error that ends the stream.
type segment struct {
	arrives time.Time
	data    []byte
	end     error
}

func (p *pipe) send(s segment) {
	p.segments, p.unreadBytes = append(p.segments, s), p.unreadBytes+len(s.data)
	if len(p.segments) == 1 {
		p.readable.raise()
	}
}

// receive takes the bytes that have arrived. Segments keep their order, whatever their delays.
func (p *pipe) receive(buf []byte, now time.Time) (read int, err error) {
	for read < len(buf) && len(p.segments) > 0 && !p.segments[0].arrives.After(now) {
		first := &p.segments[0]
		if first.end != nil {
			if read == 0 {
				err = first.end
			}
			break
		}
		n := copy(buf[read:], first.data)
		read, first.data = read+n, first.data[n:]
		if len(first.data) == 0 {
			*first, p.segments = segment{}, p.segments[1:]
		}
	}
	p.unreadBytes -= read
	p.writable.raise()
	return read, err
}

type conn struct {
	host          *Host
	local, remote address
	in, out       *pipe

	closed                      bool
	readDeadline, writeDeadline time.Time
}

func (c *conn) Read(buf []byte) (int, error) {
	defer c.host.process.AwaitTurn()
	n := c.host.network
	n.mu.Lock()
	defer n.mu.Unlock()
	for {
		now, until := time.Now(), c.readDeadline
		if err := c.refusal(now, until); err != nil || len(buf) == 0 {
			return 0, c.wrap("read", err)
		}
		if len(c.in.segments) > 0 && !n.isCut(c.in.route) {
			arrives := c.in.segments[0].arrives
			if !arrives.After(now) {
				read, err := c.in.receive(buf, now)
				return read, c.wrap("read", err)
			}
			if until.IsZero() || arrives.Before(until) {
				until = arrives
			}
		}
		n.wait(&c.in.readable, nil, until)
	}
}

// Write sends all of data or none, so that concurrent writes do not mix.
func (c *conn) Write(data []byte) (int, error) {
	c.host.process.AwaitTurn()
	n := c.host.network
	n.mu.Lock()
	defer n.mu.Unlock()
	for {
		now := time.Now()
		switch err := c.refusal(now, c.writeDeadline); {
		case err != nil || len(data) == 0:
			return 0, c.wrap("write", err)
		case c.out.readerGone && !n.isCut(c.in.route):
			return 0, c.wrap("write", syscall.EPIPE)
		case c.out.unreadBytes < windowBytes:
			c.out.send(segment{arrives: now.Add(n.delay()), data: bytes.Clone(data)})
			return len(data), nil
		}
		n.wait(&c.out.writable, nil, c.writeDeadline)
	}
}

func (c *conn) refusal(now, deadline time.Time) error {
	switch {
	case c.closed:
		return net.ErrClosed
	case !deadline.IsZero() && !now.Before(deadline):
		return os.ErrDeadlineExceeded
	}
	return nil
}

func (c *conn) wrap(op string, err error) error {
	if err == nil || err == io.EOF { //nolint:errorlint // Readers compare it with ==, so it must stay bare.
		return err
	}
	return &net.OpError{Op: op, Net: "tcp", Source: c.local, Addr: c.remote, Err: err}
}

func (c *conn) Close() error {
	c.host.network.mu.Lock()
	defer c.host.network.mu.Unlock()
	c.close(io.EOF)
	return nil
}

// close lets the other end read what was sent, and then get end.
func (c *conn) close(end error) {
	if c.closed {
		return
	}
	c.closed, c.in.readerGone = true, true
	delete(c.host.conns, c)
	c.out.send(segment{arrives: time.Now().Add(c.host.network.delay()), end: end})
	c.in.readable.raise()
	c.in.writable.raise()
	c.out.writable.raise()
}

func (c *conn) LocalAddr() net.Addr  { return c.local }
func (c *conn) RemoteAddr() net.Addr { return c.remote }

func (c *conn) SetDeadline(deadline time.Time) error {
	_ = c.SetReadDeadline(deadline) // It never fails.
	return c.SetWriteDeadline(deadline)
}

func (c *conn) SetReadDeadline(deadline time.Time) error {
	c.host.network.mu.Lock()
	defer c.host.network.mu.Unlock()
	c.readDeadline = deadline
	c.in.readable.raise()
	return nil
}

func (c *conn) SetWriteDeadline(deadline time.Time) error {
	c.host.network.mu.Lock()
	defer c.host.network.mu.Unlock()
	c.writeDeadline = deadline
	c.out.writable.raise()
	return nil
}
