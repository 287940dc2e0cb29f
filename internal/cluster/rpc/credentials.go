package rpc

import (
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"math/big"

	"github.com/flatstore/flatstore/internal/base"
)

// stretchRounds slows the guessing of a secret from a recorded handshake.
const stretchRounds = 1 << 15

// Credentials prove that a process knows the cluster secret.
type Credentials struct {
	proofKey []byte
	// newest is the protocol that they offer.
	newest Protocol
	// tls is nil in plain text.
	tls *tls.Config
}

// NewCredentials derives keys from the secret. With plaintext, connections are
// authenticated when they open, and are not encrypted.
func NewCredentials(secret string, plaintext bool) (*Credentials, error) {
	if secret == "" {
		return nil, errors.New("the cluster secret is empty")
	}
	master, err := pbkdf2.Key(sha256.New, secret, []byte("flatstore wire 1"), stretchRounds, sha256.Size)
	if err != nil {
		return nil, fmt.Errorf("derive keys from the cluster secret: %w", err)
	}
	credentials := &Credentials{proofKey: sign(master, "proof key"), newest: NewestProtocol}
	if !plaintext {
		credentials.tls, err = mutualTLS(ed25519.NewKeyFromSeed(sign(master, "tls key")))
	}
	return credentials, err
}

// mutualTLS accepts only peers that hold the same key. The certificate is only
// its envelope, so no name, date or issuer is looked at.
func mutualTLS(key ed25519.PrivateKey) (*tls.Config, error) {
	public := key.Public().(ed25519.PublicKey)
	template := &x509.Certificate{SerialNumber: big.NewInt(1)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, key)
	if err != nil {
		return nil, fmt.Errorf("make the cluster's certificate: %w", err)
	}
	return &tls.Config{
		MinVersion:         tls.VersionTLS13,
		Certificates:       []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: key}},
		ClientAuth:         tls.RequireAnyClientCert,
		InsecureSkipVerify: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			if len(state.PeerCertificates) == 0 || !public.Equal(state.PeerCertificates[0].PublicKey) {
				return base.ErrWrongSecret
			}
			return nil
		},
		SessionTicketsDisabled:      true,
		DynamicRecordSizingDisabled: true,
	}, nil
}

func (c *Credentials) mode() mode {
	if c.tls == nil {
		return modePlaintext
	}
	return modeTLS
}

func sign(key []byte, label string, parts ...[]byte) []byte {
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte(label))
	for _, part := range parts {
		mac.Write(part)
	}
	return mac.Sum(nil)
}
