// Package link connects the processes of a sort. Both ends prove the cluster secret.
//
//	dialler:  "flatsort" | version | mode | nonce
//	listener: "flatsort" | version | mode | nonce
//	          a TLS 1.3 handshake, unless the mode is plain text
//	dialler:  its proof
//	listener: its proof, or zeros if the dialler's was wrong
//
// A proof is an HMAC, keyed by the secret, of the sender's role, both greetings and
// keying material from the TLS session. So it is good for no other connection, and
// the certificate need not be trusted: whoever sat between would have two sessions.
package link

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"time"
)

const (
	protocol         = "flatsort\x01"
	nonceBytes       = 32
	handshakeTimeout = 30 * time.Second
	// Stretching makes it as slow to guess the secret from a proof as from the cluster's own.
	stretchRounds = 1 << 15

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
	key []byte
	// tls is nil for plain text.
	tls *tls.Config
}

// NewCredentials returns credentials that encrypt, unless plaintext is set.
func NewCredentials(secret string, plaintext bool) (*Credentials, error) {
	key, err := pbkdf2.Key(sha256.New, secret, []byte(protocol), stretchRounds, sha256.Size)
	if err != nil {
		return nil, err
	}
	c := &Credentials{key: key}
	if plaintext {
		return c, nil
	}
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	certificate, err := x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, public, private)
	if err != nil {
		return nil, err
	}
	c.tls = &tls.Config{
		MinVersion:                  tls.VersionTLS13,
		Certificates:                []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: private}},
		InsecureSkipVerify:          true, // The proofs authenticate the session.
		SessionTicketsDisabled:      true,
		DynamicRecordSizingDisabled: true,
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
	conn, err := c.handshake(raw, role)
	_ = raw.SetDeadline(time.Time{})
	if err != nil {
		raw.Close()
		return nil, fmt.Errorf("handshake: %w", err)
	}
	return conn, nil
}

func (c *Credentials) handshake(conn net.Conn, role string) (net.Conn, error) {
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
	if role == dialler {
		if _, err := conn.Write(c.proof(dialler, transcript)); err != nil {
			return nil, err
		}
		return conn, expect(conn, c.proof(listener, transcript))
	}
	if err := expect(conn, c.proof(dialler, transcript)); err != nil {
		_, _ = conn.Write(make([]byte, sha256.Size)) // It only makes the dialler's error clearer.
		return nil, err
	}
	_, err = conn.Write(c.proof(listener, transcript))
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

func (c *Credentials) proof(role string, transcript []byte) []byte {
	mac := hmac.New(sha256.New, c.key)
	mac.Write([]byte(protocol + role))
	mac.Write(transcript)
	return mac.Sum(nil)
}

func expect(conn net.Conn, proof []byte) error {
	got := make([]byte, len(proof))
	if _, err := io.ReadFull(conn, got); err != nil {
		return err
	}
	if !hmac.Equal(got, proof) {
		return ErrWrongSecret
	}
	return nil
}
