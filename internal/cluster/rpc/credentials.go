package rpc

import (
	"crypto/ed25519"
	"crypto/tls"
	"errors"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/handshake"
)

// Credentials prove that a process knows the cluster secret.
type Credentials struct {
	proofKey handshake.Key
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
	master, err := handshake.NewKey(secret, "flatstore wire 1")
	if err != nil {
		return nil, err
	}
	credentials := &Credentials{proofKey: master.Derive("proof key"), newest: NewestProtocol}
	if !plaintext {
		credentials.tls, err = mutualTLS(ed25519.NewKeyFromSeed(master.Derive("tls key")))
	}
	return credentials, err
}

// mutualTLS accepts only peers that hold the same key. The certificate is only
// its envelope, so no name, date or issuer is looked at.
func mutualTLS(key ed25519.PrivateKey) (*tls.Config, error) {
	config, err := handshake.UnverifiedTLS(key)
	if err != nil {
		return nil, err
	}
	public := key.Public().(ed25519.PublicKey)
	config.ClientAuth = tls.RequireAnyClientCert
	config.VerifyConnection = func(state tls.ConnectionState) error {
		if len(state.PeerCertificates) == 0 || !public.Equal(state.PeerCertificates[0].PublicKey) {
			return base.ErrWrongSecret
		}
		return nil
	}
	return config, nil
}

func (c *Credentials) mode() mode {
	if c.tls == nil {
		return modePlaintext
	}
	return modeTLS
}
