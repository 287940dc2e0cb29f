package rpc

import (
	"crypto/rand"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"slices"
)

// Every connection opens with this exchange, and then, unless it is in plain
// text, with a TLS handshake:
//
//	dialler   hello
//	listener  hello
//	dialler   | proof: 32 |
//	listener  | proof: 32 |, or zeros if the dialler's was wrong
//
//	hello     | "FLATSTORE\r\n" | oldest version: 1 | mode: 1 | purpose: 1 | nonce: 32 |
//	nonce     | "UP TO v:" | newest version: 1 | random: 23 |
//
// The first release refuses any version but its own, and its nonce is all random.
// So later ones name their newest inside the nonce, which it does not look at, and
// both ends speak the lower of the two.
//
// Package handshake makes and checks the proofs. Their transcript is both hellos, the
// dialler's first, so neither the version nor the mode can be downgraded. A hello has
// this length in every version, and its line ending makes a web server answer at once.
const (
	magic       = "FLATSTORE\r\n"
	offerMarker = "UP TO v:"

	versionAt  = len(magic)
	modeAt     = versionAt + 1
	purposeAt  = modeAt + 1
	nonceAt    = purposeAt + 1
	offerAt    = nonceAt + len(offerMarker)
	helloBytes = nonceAt + 32

	// proofLabel is empty because the key is derived for these proofs alone.
	proofLabel = ""
)

type mode uint8

const (
	modeTLS       mode = 1
	modePlaintext mode = 2
)

func (m mode) String() string {
	switch m {
	case modeTLS:
		return "TLS"
	case modePlaintext:
		return "plain text"
	}
	return fmt.Sprintf("mode %d", uint8(m))
}

// A purpose says what a connection carries.
type purpose uint8

const (
	// forSmallCalls connections carry many at once.
	forSmallCalls purpose = 1
	// forTransfers connections carry one large call at a time.
	forTransfers purpose = 2
	// forStream connections carry another protocol's bytes.
	forStream purpose = 3
)

func (c *Credentials) hello(use purpose) []byte {
	hello := make([]byte, helloBytes)
	copy(hello, magic)
	hello[versionAt], hello[modeAt], hello[purposeAt] = byte(Protocol1), byte(c.mode()), byte(use)
	rand.Read(hello[nonceAt:])
	if c.newest > Protocol1 {
		copy(hello[nonceAt:], offerMarker)
		hello[offerAt] = byte(c.newest)
	}
	return hello
}

// agree returns the newest protocol that this end and the sender of a hello both speak.
func (c *Credentials) agree(hello []byte) Protocol {
	if string(hello[nonceAt:offerAt]) != offerMarker {
		return Protocol1
	}
	return min(c.newest, max(Protocol(hello[offerAt]), Protocol1))
}

func readHello(conn io.Reader) ([]byte, error) {
	hello := make([]byte, helloBytes)
	n, err := io.ReadFull(conn, hello[:len(magic)])
	if string(hello[:n]) != magic[:n] {
		return nil, fmt.Errorf("%w: it does not speak Flatstore's cluster protocol, and began with %q", ErrIncompatible, hello[:n])
	}
	if err == nil {
		_, err = io.ReadFull(conn, hello[len(magic):])
	}
	if err != nil {
		return nil, fmt.Errorf("it sent no Flatstore greeting: %w", err)
	}
	return hello, nil
}

func (c *Credentials) checkHello(hello []byte) error {
	switch version, theirs := Protocol(hello[versionAt]), mode(hello[modeAt]); {
	case version > c.newest:
		return fmt.Errorf("%w: it speaks version %d of the protocol, newer than this release's %d", ErrIncompatible, version, c.newest)
	case version < Protocol1:
		return fmt.Errorf("%w: it speaks version %d of the protocol, older than this release's %d", ErrIncompatible, version, Protocol1)
	case theirs != c.mode():
		return fmt.Errorf("%w: it uses %s, and this process uses %s", ErrIncompatible, theirs, c.mode())
	}
	return nil
}

// open is the dialler's side of the handshake.
func (c *Credentials) open(conn net.Conn, use purpose) (*link, error) {
	ours := c.hello(use)
	if _, err := conn.Write(ours); err != nil {
		return nil, err
	}
	theirs, err := readHello(conn)
	if err != nil {
		return nil, err
	}
	if err := c.checkHello(theirs); err != nil {
		return nil, err
	}
	if err := c.proofKey.ProveAsDialler(conn, proofLabel, slices.Concat(ours, theirs)); err != nil {
		return nil, err
	}
	return c.secure(conn, use, c.agree(theirs), tls.Client)
}

// accept is the listener's side.
func (c *Credentials) accept(conn net.Conn) (*link, error) {
	theirs, err := readHello(conn)
	if err != nil {
		return nil, err
	}
	// The hello goes out even to a peer that will be refused, so that it can say why.
	use := purpose(theirs[purposeAt])
	ours := c.hello(use)
	if _, err := conn.Write(ours); err != nil {
		return nil, err
	}
	if err := c.checkHello(theirs); err != nil {
		return nil, err
	}
	if use < forSmallCalls || use > forStream {
		return nil, fmt.Errorf("%w: it asks for a connection of unknown kind %d", ErrIncompatible, use)
	}
	if err := c.proofKey.ProveAsListener(conn, proofLabel, slices.Concat(theirs, ours)); err != nil {
		return nil, err
	}
	return c.secure(conn, use, c.agree(theirs), tls.Server)
}

func (c *Credentials) secure(conn net.Conn, use purpose, protocol Protocol, side func(net.Conn, *tls.Config) *tls.Conn) (*link, error) {
	l := newLink(conn, use, c.mode())
	l.protocol = protocol
	if c.tls == nil {
		return l, nil
	}
	l.tls = side(l.socket, c.tls)
	if err := l.tls.Handshake(); err != nil {
		return nil, fmt.Errorf("TLS handshake: %w", err)
	}
	return l, nil
}
