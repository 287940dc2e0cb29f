package gateway

import "context"

// A connection is what a call asks of a transport.Conn.
type connection interface {
	BeginBody()
	InBody() bool
	Linger()
	Cork()
	Uncork() error
}

type connKey struct{}

func connectionOf(ctx context.Context) connection {
	if conn, ok := ctx.Value(connKey{}).(connection); ok {
		return conn
	}
	return foreignConnection{}
}

// A foreignConnection is one that Serve did not accept. It is left to its own server.
type foreignConnection struct{}

func (foreignConnection) BeginBody()    {}
func (foreignConnection) InBody() bool  { return false }
func (foreignConnection) Linger()       {}
func (foreignConnection) Cork()         {}
func (foreignConnection) Uncork() error { return nil }
