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

// SetWriteDeadline implements net.Conn. A Write notices it only when the client keeps it waiting.
func (c *Conn) SetWriteDeadline(deadline time.Time) error {
	if deadline.IsZero() {
		c.writeBy.Store(0)
	} else {
		c.writeBy.Store(c.lag.instant(deadline))
	}
	return nil
}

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
// The kernel wakes a writer only when much of its buffer is free, which would make a
// slow client look like a stalled one. So each attempt is short, and the next finds the room.
func (c *Conn) send(p []byte) (int, error) {
	var held []byte
	if c.held != nil {
		held, *c.held = *c.held, (*c.held)[:0]
	}
	written := 0
	for stalled := time.Duration(0); len(held)+len(p) > written; {
		began := c.lag.beginWait()
		n, err := c.attempt(held, p[written:])
		waited := c.lag.endWait(began, n)
		fromHeld := min(n, len(held))
		held, written = held[fromHeld:], written+n-fromHeld
		if err == nil {
			continue
		}
		stalled += waited
		if n > 0 {
			stalled = 0
		}
		if stalled >= c.limits.Stall || c.pastWriteDeadline() || !errors.Is(err, os.ErrDeadlineExceeded) {
			return written, err
		}
	}
	return written, nil
}

func (c *Conn) pastWriteDeadline() bool {
	deadline := c.writeBy.Load()
	return deadline != 0 && c.lag.instant(time.Now()) > deadline
}

func (c *Conn) attempt(first, second []byte) (int, error) {
	if err := arm(&c.writeArmed, min(c.limits.Stall, c.limits.Grace)/4, c.Conn.SetWriteDeadline); err != nil {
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
