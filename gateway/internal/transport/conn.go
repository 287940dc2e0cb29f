package transport

import (
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// A Conn is a client's connection. It lies below TLS, if there is any.
type Conn struct {
	net.Conn
	limits  Limits
	release func()

	receiving atomic.Bool
	lingering atomic.Bool
	readArmed time.Time

	// TLS may write from the goroutine that reads or closes.
	writing    sync.Mutex
	writeArmed time.Time
	held       *[]byte // not nil while corked
}

// BeginBody makes a Read fail once nothing has arrived for the stall limit. That
// lasts until the next SetReadDeadline, which net/http calls at the body's end.
func (c *Conn) BeginBody() {
	c.readArmed = time.Time{}
	c.receiving.Store(true)
}

// InBody reports whether some of the request's body has yet to be read.
func (c *Conn) InBody() bool { return c.receiving.Load() }

// SetReadDeadline implements net.Conn.
func (c *Conn) SetReadDeadline(deadline time.Time) error {
	c.receiving.Store(false)
	return c.Conn.SetReadDeadline(deadline)
}

// Read implements net.Conn.
func (c *Conn) Read(p []byte) (int, error) {
	if c.receiving.Load() {
		if err := arm(&c.readArmed, c.limits.Stall, c.Conn.SetReadDeadline); err != nil {
			return 0, err
		}
	}
	return c.Conn.Read(p)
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
		_, _ = io.Copy(io.Discard, c.Conn)
	}
	return c.Conn.Close()
}
