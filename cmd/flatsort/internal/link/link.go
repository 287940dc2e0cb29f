// Package link connects the processes of a sort. Both ends prove the cluster secret.
//
//	dialler:  "flatsort" | version | mode | nonce
//	listener: "flatsort" | version | mode | nonce
//	          a TLS 1.3 handshake, unless the mode is plain text
//	dialler:  its proof
//	listener: its proof, or zeros if the dialler's was wrong
//
// Package handshake makes and checks the proofs. Their transcript is both greetings and keying
// material from the TLS session. So a proof is good for no other connection, and the
// certificate need not be trusted: a man in the middle would have two different sessions.
package link

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/handshake"
)

const (
	protocol         = "flatsort\x01"
	nonceBytes       = 32
	handshakeTimeout = 30 * time.Second

	dialler, listener = "dialler", "listener"
)

// The ways in which a peer can be refused.
var (
	ErrWrongSecret = errors.New("the other end has a different cluster secret")
	ErrMode        = errors.New("only one end was given --plaintext")
	ErrProtocol    = errors.New("the other end is not this version of flatsort")
)

// Credentials make and accept connections.
type Credentials struct {
	key handshake.Key
	// tls is nil for plain text.
	tls *tls.Config
}

// NewCredentials returns credentials that encrypt, unless plaintext is set.
func NewCredentials(secret string, plaintext bool) (*Credentials, error) {
	key, err := handshake.NewKey(secret, protocol)
	if err != nil {
		return nil, err
	}
	c := &Credentials{key: key}
	if plaintext {
		return c, nil
	}
	_, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	c.tls, err = handshake.UnverifiedTLS(private) // The proofs authenticate the session.
	if err != nil {
		return nil, err
	}
	return c, nil
}

// Dial returns a connection that is closed when ctx ends.
func (c *Credentials) Dial(ctx context.Context, address string) (net.Conn, error) {
	conn, err := (&net.Dialer{Timeout: handshakeTimeout}).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	return c.secure(ctx, conn, dialler)
}

// Accept answers Dial. The connection is closed if that fails, and when ctx ends.
func (c *Credentials) Accept(ctx context.Context, conn net.Conn) (net.Conn, error) {
	return c.secure(ctx, conn, listener)
}

func (c *Credentials) secure(ctx context.Context, raw net.Conn, role string) (net.Conn, error) {
	context.AfterFunc(ctx, func() { raw.Close() })
	// These fail only on a closed connection, and then so does what follows.
	_ = raw.SetDeadline(time.Now().Add(handshakeTimeout))
	conn, err := c.authenticate(raw, role)
	_ = raw.SetDeadline(time.Time{})
	if err != nil {
		raw.Close()
		return nil, fmt.Errorf("handshake: %w", err)
	}
	return conn, nil
}

func (c *Credentials) authenticate(conn net.Conn, role string) (net.Conn, error) {
	transcript, err := c.greet(conn, role)
	if err != nil {
		return nil, err
	}
	if c.tls != nil {
		session := tls.Server(conn, c.tls)
		if role == dialler {
			session = tls.Client(conn, c.tls)
		}
		if err := session.Handshake(); err != nil {
			return nil, err
		}
		state := session.ConnectionState()
		material, err := state.ExportKeyingMaterial("EXPERIMENTAL flatsort", nil, sha256.Size)
		if err != nil {
			return nil, err
		}
		conn, transcript = session, append(transcript, material...)
	}
	prove := c.key.ProveAsListener
	if role == dialler {
		prove = c.key.ProveAsDialler
	}
	err = prove(conn, protocol, transcript)
	if errors.Is(err, base.ErrWrongSecret) {
		return nil, ErrWrongSecret
	}
	return conn, err
}

// greet exchanges greetings, and returns both, the dialler's first.
func (c *Credentials) greet(conn net.Conn, role string) ([]byte, error) {
	const mode = len(protocol)
	ours, theirs := make([]byte, mode+1+nonceBytes), make([]byte, mode+1+nonceBytes)
	copy(ours, protocol)
	if c.tls != nil {
		ours[mode] = 1
	}
	_, _ = rand.Read(ours[mode+1:]) // It cannot fail.
	if _, err := conn.Write(ours); err != nil {
		return nil, err
	}
	switch _, err := io.ReadFull(conn, theirs); {
	case err != nil:
		return nil, fmt.Errorf("no greeting from flatsort: %w", err)
	case !bytes.HasPrefix(theirs, []byte(protocol)):
		return nil, ErrProtocol
	case theirs[mode] != ours[mode]:
		return nil, ErrMode
	case role == dialler:
		return slices.Concat(ours, theirs), nil
	}
	return slices.Concat(theirs, ours), nil
}
