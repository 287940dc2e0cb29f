package gateway

import (
	"context"
	"net/http"

	"github.com/flatstore/flatstore/internal/base/transport"
)

// A connection is what a call asks of a transport.Conn.
type connection interface {
	Parsed(*http.Request)
	BeginBody()
	InBody() bool
	Linger()
	Cork()
	Uncork() error
}

// acceptedByServeKey marks the context of the requests that came through Serve.
type acceptedByServeKey struct{}

// connectionOf returns a connection that does nothing if the request
// came from another server, such as the console's.
func connectionOf(ctx context.Context, client *transport.Conn) connection {
	if ctx.Value(acceptedByServeKey{}) == nil {
		return foreignConnection{}
	}
	return client
}

// A foreignConnection is one that Serve did not accept. It is left to its own server.
type foreignConnection struct{}

func (foreignConnection) Parsed(*http.Request) {}
func (foreignConnection) BeginBody()           {}
func (foreignConnection) InBody() bool         { return false }
func (foreignConnection) Linger()              {}
func (foreignConnection) Cork()                {}
func (foreignConnection) Uncork() error        { return nil }
