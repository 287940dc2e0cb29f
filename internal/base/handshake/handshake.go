// Package handshake lets the two ends of a connection prove that they know the same secret,
// without sending it. The cluster's RPC and flatsort both use it.
//
// The caller first exchanges greetings, each with a fresh random nonce. Those, and whatever
// else must not be tampered with, are the transcript. Then:
//
//	dialler   | proof: 32 |
//	listener  | proof: 32 |, or zeros if the dialler's was wrong
//
// A proof is the HMAC-SHA256 of the protocol's label, the sender's role and the transcript. The
// other end's nonce keeps it from being replayed, and the role from being reflected. The dialler
// goes first, so a stranger who connects gets nothing to test guesses against.
package handshake

import (
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/sha256"
	"fmt"
	"io"

	"github.com/flatstore/flatstore/internal/base"
)

// ProofBytes is the length of a proof.
const ProofBytes = sha256.Size

const (
	// stretchRounds slows the guessing of a secret from a recorded handshake.
	stretchRounds = 1 << 15

	// The roles are signed, so they can never change.
	diallerRole  = "dialler"
	listenerRole = "listener"
)

// A Key signs proofs.
type Key []byte

// NewKey stretches a secret into a key. Each protocol has its own salt.
func NewKey(secret, salt string) (Key, error) {
	key, err := pbkdf2.Key(sha256.New, secret, []byte(salt), stretchRounds, sha256.Size)
	if err != nil {
		return nil, fmt.Errorf("derive keys from the cluster secret: %w", err)
	}
	return key, nil
}

// Derive returns an independent key for the named use.
func (k Key) Derive(use string) Key { return k.sign(use, nil) }

// ProveAsDialler sends the dialler's proof, and checks the listener's.
// It returns base.ErrWrongSecret if the listener has another key, label or transcript.
func (k Key) ProveAsDialler(conn io.ReadWriter, label string, transcript []byte) error {
	if _, err := conn.Write(k.sign(label+diallerRole, transcript)); err != nil {
		return err
	}
	return expect(conn, k.sign(label+listenerRole, transcript))
}

// ProveAsListener checks the dialler's proof, and only then sends the listener's.
// It returns base.ErrWrongSecret if the dialler has another key, label or transcript.
func (k Key) ProveAsListener(conn io.ReadWriter, label string, transcript []byte) error {
	if err := expect(conn, k.sign(label+diallerRole, transcript)); err != nil {
		_, _ = conn.Write(make([]byte, ProofBytes)) // This only tells the dialler why it is refused.
		return err
	}
	_, err := conn.Write(k.sign(label+listenerRole, transcript))
	return err
}

func (k Key) sign(label string, transcript []byte) []byte {
	mac := hmac.New(sha256.New, k)
	mac.Write([]byte(label))
	mac.Write(transcript)
	return mac.Sum(nil)
}

func expect(conn io.Reader, want []byte) error {
	proof := make([]byte, ProofBytes)
	if _, err := io.ReadFull(conn, proof); err != nil {
		return fmt.Errorf("it sent no proof of the cluster secret: %w", err)
	}
	if !hmac.Equal(proof, want) {
		return base.ErrWrongSecret
	}
	return nil
}
