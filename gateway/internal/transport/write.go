package transport

import (
	"errors"
	"net"
	"os"
	"sync"
	"time"
)

const corkBytes = 32 << 10

var corks = sync.Pool{New: func() any { return new(make([]byte, 0, corkBytes)) }}

// Cork holds small writes back until Uncork, or until a large one can take them
// along. Without it net/http sends the first 4 KiB of a response on their own.
func (c *Conn) Cork() {
	c.writing.Lock()
	defer c.writing.Unlock()
	if c.held == nil {
		c.held = corks.Get().(*[]byte)
	}
}

// Uncork sends what was held back.
func (c *Conn) Uncork() error {
	c.writing.Lock()
	defer c.writing.Unlock()
	if c.held == nil {
		return nil
	}
	_, err := c.send(nil)
	corks.Put(c.held)
	c.held = nil
	return err
}

// SetWriteDeadline does nothing: Write keeps a deadline of its own.
func (c *Conn) SetWriteDeadline(time.Time) error { return nil }

// Write implements net.Conn. It fails once the client has taken nothing for the
// stall limit, however long the whole of p takes.
func (c *Conn) Write(p []byte) (int, error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	if c.held != nil && len(*c.held)+len(p) <= corkBytes {
		*c.held = append(*c.held, p...)
		return len(p), nil
	}
	return c.send(p)
}

// send writes what is held and then p, and returns how much of p it wrote.
//
// The kernel wakes a writer only when much of its buffer is free, so one timeout
// does not prove that a slow client took nothing. The attempt after it does.
func (c *Conn) send(p []byte) (int, error) {
	var held []byte
	if c.held != nil {
		held, *c.held = *c.held, (*c.held)[:0]
	}
	written := 0
	for fruitless := 0; len(held)+len(p) > written; {
		n, err := c.attempt(held, p[written:])
		fromHeld := min(n, len(held))
		held, written = held[fromHeld:], written+n-fromHeld
		if fruitless++; n > 0 {
			fruitless = 0
		}
		if err != nil && (fruitless == 2 || !errors.Is(err, os.ErrDeadlineExceeded)) {
			return written, err
		}
	}
	return written, nil
}

func (c *Conn) attempt(first, second []byte) (int, error) {
	if err := arm(&c.writeArmed, c.limits.Stall/2, c.Conn.SetWriteDeadline); err != nil {
		return 0, err
	}
	switch {
	case len(first) == 0:
		return c.Conn.Write(second)
	case len(second) == 0:
		return c.Conn.Write(first)
	}
	n, err := (&net.Buffers{first, second}).WriteTo(c.Conn)
	return int(n), err
}
