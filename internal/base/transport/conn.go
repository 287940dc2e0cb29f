package transport

import (
	"context"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// The phases of a connection.
const (
	// idle lasts until a request's head has arrived.
	idle int32 = iota
	// inBody lasts until its body has.
	inBody
	// serving is the rest. net/http reads meanwhile, but only to learn whether the client has gone.
	serving
)

// A Conn is a client's connection. It lies below TLS, if there is any.
type Conn struct {
	net.Conn
	limits  Limits
	abort   context.Context
	release func()

	phase  atomic.Int32
	lag    lag
	cut    atomic.Bool
	header header

	receiving atomic.Bool
	lingering atomic.Bool
	readArmed time.Time

	// TLS may write from the goroutine that reads or closes.
	writing    sync.Mutex
	writeArmed time.Time
	held       *[]byte // not nil while corked
	// writeBy is an instant as lag counts them, or 0 if there is no deadline.
	writeBy atomic.Int64
}

// AwaitBody says that the request has a body, and so that a Read waits for the client.
func (c *Conn) AwaitBody() { c.phase.Store(inBody) }

// BeginBody is AwaitBody, and also makes a Read fail once nothing has arrived for the stall
// limit. That lasts until the next SetReadDeadline, which net/http calls at the body's end.
func (c *Conn) BeginBody() {
	c.AwaitBody()
	c.readArmed = time.Time{}
	c.receiving.Store(true)
}

// InBody reports whether some of the request's body has yet to be read.
func (c *Conn) InBody() bool { return c.receiving.Load() }

// SetReadDeadline implements net.Conn.
func (c *Conn) SetReadDeadline(deadline time.Time) error {
	c.receiving.Store(false)
	if deadline.IsZero() {
		c.phase.CompareAndSwap(inBody, serving)
	}
	return c.Conn.SetReadDeadline(deadline)
}

// Read implements net.Conn.
func (c *Conn) Read(p []byte) (int, error) {
	if c.receiving.Load() {
		if err := arm(&c.readArmed, c.limits.Stall, c.Conn.SetReadDeadline); err != nil {
			return 0, err
		}
	}
	switch c.phase.Load() {
	case serving:
		return c.Conn.Read(p)
	case inBody:
		return c.await(p)
	}
	if err := c.chargeForHeader(); err != nil {
		return 0, err
	}
	n, err := c.await(p)
	if c.header.bytes == 0 {
		c.lag.forgive() // The time between requests does not count against the next.
	}
	c.header.bytes += int64(n)
	return n, err
}

func (c *Conn) await(p []byte) (int, error) {
	began := c.lag.beginWait()
	n, err := c.Conn.Read(p)
	c.lag.endWait(began, n)
	return n, err
}

// arm keeps a deadline at least period ahead. Moving one costs far more than
// reading the clock, so it overshoots by an eighth and then leaves it alone.
func arm(armed *time.Time, period time.Duration, set func(time.Time) error) error {
	slack := period / 8
	if time.Since(*armed) < slack {
		return nil
	}
	*armed = time.Now()
	return set(armed.Add(period + slack))
}

// Linger makes Close discard what the client still sends, until the client
// closes or the linger limit has passed. Closing a socket with unread bytes
// resets it, and a client that reads only after sending would never see the response.
func (c *Conn) Linger() {
	c.lingering.Store(c.SetReadDeadline(time.Now().Add(c.limits.Linger)) == nil)
}

// CloseWrite ends the sending side, if the connection has sides.
func (c *Conn) CloseWrite() error {
	if sides, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return sides.CloseWrite()
	}
	return nil
}

// Close implements net.Conn. It drops what Cork holds back.
func (c *Conn) Close() error {
	defer c.release()
	if c.lingering.Swap(false) {
		// Whatever fails here, all that is left to do is to close.
		_ = c.CloseWrite()
		_ = c.Conn.SetReadDeadline(time.Now().Add(c.limits.Linger))
		// The client has had its answer, so the connection is no more use than an idle one.
		c.phase.Store(idle)
		c.lag.beginWait()
		_, _ = io.Copy(io.Discard, c.Conn)
	}
	return c.Conn.Close()
}
