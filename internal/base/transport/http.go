package transport

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"time"
)

const (
	// freeHeaderBytes is more than the headers of an ordinary request, or a TLS handshake.
	freeHeaderBytes = 4 << 10
	// headerCost is the memory for each byte of a header, at worst: many tiny fields in a map.
	headerCost = 16
	// Once a head has been parsed, it takes fieldBytes for each field, and echoCost for each byte,
	// which an error may quote with escapes. Up to freeParsedBytes of that are not counted.
	fieldBytes, echoCost, freeParsedBytes = 96, 6, 64 << 10
	minHeadersBytes                       = 4 << 20
	headerWait                            = 2 * time.Second
)

type connKey struct{}

// Context is the ConnContext of an http.Server.
func Context(ctx context.Context, conn net.Conn) context.Context {
	return context.WithValue(ctx, connKey{}, below(conn))
}

// ConnOf returns the connection of a request, or nil if it did not come through Listen.
func ConnOf(ctx context.Context) *Conn {
	conn, _ := ctx.Value(connKey{}).(*Conn)
	return conn
}

// Track is the ConnState of an http.Server.
func Track(conn net.Conn, state http.ConnState) {
	switch c := below(conn); state {
	case http.StateActive:
		c.phase.Store(serving)
		c.lag.forgive()
	case http.StateIdle, http.StateClosed:
		c.phase.Store(idle)
		c.lag.forgive()
		c.header.bytes = 0
		c.header.claim.Release()
	}
}

func below(conn net.Conn) *Conn {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	return conn.(*Conn)
}

// A header is what has arrived of a request's head. net/http parses that into a map as it
// comes, before anybody has shown a signature, and keeps the map until the request ends.
// Only the goroutine that serves the connection uses it.
type header struct {
	bytes int64
	claim Claim
}

// chargeForHeader charges the memory of the headers so far to the budget, before more of them are read.
func (c *Conn) chargeForHeader() error {
	if c.header.bytes < freeHeaderBytes {
		return nil
	}
	return c.header.claim.Hold(c.abort, c.header.bytes*headerCost, headerWait)
}

// Parsed gives back the memory that was reserved for a request's headers and turned out not to be needed. A handler
// must call it first. Under TLS, much of what was counted may have been the body, and an upload can last for hours.
func (c *Conn) Parsed(r *http.Request) {
	if c.header.claim.Held() == 0 {
		return
	}
	bytes := echoCost * len(r.RequestURI)
	for name, values := range r.Header {
		for _, value := range values {
			bytes += fieldBytes + echoCost*(len(name)+len(value))
		}
	}
	if bytes <= freeParsedBytes {
		bytes = 0
	}
	c.header.claim.Trim(int64(bytes))
}
