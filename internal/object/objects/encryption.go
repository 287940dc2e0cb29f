package objects

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/flatstore/flatstore/internal/base/seal"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// Server-side encryption seals each part under a fresh key before any of it
// reaches a disk, a spill file or the catalog. That key is kept, wrapped, in the
// part's entry. The warm tier's encryption is a second layer around this one.

// ErrWrongKey means that a customer's key is not the one that an object was encrypted with.
var ErrWrongKey = errors.New("the key is not the object's")

var errNoKeyring = errors.New("server-side encryption needs a master key")

// A Keyring wraps secrets under the cluster's own keys.
type Keyring interface {
	Wrap(ctx context.Context, purpose string, secret []byte) ([]byte, error)
	Unwrap(ctx context.Context, purpose string, wrapped []byte) ([]byte, error)
}

const (
	proofPurpose    = "flatstore customer key proof"
	customerPurpose = "flatstore part key, customer"
	checksumPurpose = "flatstore checksum"
	serverPurpose   = "flatstore part key, server"
	namedPurpose    = "flatstore part key, named %q in %q"
)

// CustomerEncryption returns the encryption of a new object under a customer's key.
func CustomerEncryption(key []byte) (catalog.Encryption, error) {
	proof, err := seal.Wrap(key, proofPurpose, nil)
	return catalog.Encryption{Kind: catalog.CustomerKey, Proof: string(proof)}, err
}

// CheckCustomerKey returns ErrWrongKey unless the encryption is under that key.
func CheckCustomerKey(encryption catalog.Encryption, key []byte) error {
	_, err := seal.Unwrap(key, proofPurpose, []byte(encryption.Proof))
	if errors.Is(err, seal.ErrForged) {
		return ErrWrongKey
	}
	return err
}

// A wrapper wraps the keys of one object's parts.
type wrapper struct {
	Keyring
	purpose string
}

// wrapperFor returns nil if there is no encryption.
func (s *Store) wrapperFor(encryption catalog.Encryption, customer []byte) (*wrapper, error) {
	switch kind := encryption.Kind; {
	case kind == 0:
		return nil, nil
	case kind == catalog.CustomerKey:
		return &wrapper{customerKey(customer), customerPurpose}, CheckCustomerKey(encryption, customer)
	case s.config.Keyring == nil:
		return nil, errNoKeyring
	case kind == catalog.ServerKey:
		return &wrapper{s.config.Keyring, serverPurpose}, nil
	case kind == catalog.NamedKey:
		return &wrapper{s.config.Keyring, fmt.Sprintf(namedPurpose, encryption.KeyName, encryption.Context)}, nil
	}
	return nil, fmt.Errorf("encryption of kind %d is unknown to this version", encryption.Kind)
}

func (w *wrapper) keyOf(ctx context.Context, part *catalog.Part) (*seal.Key, error) {
	key, err := w.Unwrap(ctx, w.purpose, part.WrappedKey)
	if err == nil && len(key) != len(seal.Key{}) {
		err = seal.ErrForged
	}
	if err != nil {
		return nil, fmt.Errorf("unwrap the key of a part: %w", err)
	}
	return (*seal.Key)(key), nil
}

type customerKey []byte

func (k customerKey) Wrap(_ context.Context, purpose string, secret []byte) ([]byte, error) {
	return seal.Wrap(k, purpose, secret)
}

func (k customerKey) Unwrap(_ context.Context, purpose string, wrapped []byte) ([]byte, error) {
	return seal.Unwrap(k, purpose, wrapped)
}

// maskMD5 replaces an MD5 by a keyed tag, which cannot be used to confirm a guess at the
// bytes. S3 does so for every kind of encryption but SSE-S3, and clients expect that.
func maskMD5(md5 *[16]byte, key seal.Key) {
	mac := hmac.New(sha256.New, key[:])
	mac.Write(md5[:])
	copy(md5[:], mac.Sum(nil))
}

// HideChecksum returns a checksum as an object with that encryption stores it. A
// CRC gives away a text as short as itself, and any checksum confirms a guess. It
// goes under the cluster's keys even if the bytes are under a customer's, which
// the request that completes an upload need not have.
func (s *Store) HideChecksum(ctx context.Context, encryption catalog.Encryption, checksum catalog.Checksum) (_ catalog.Checksum, err error) {
	if encryption.Kind == 0 || checksum.Algorithm == 0 {
		return checksum, nil
	}
	if s.config.Keyring == nil {
		return catalog.Checksum{}, errNoKeyring
	}
	checksum.Digest, err = s.config.Keyring.Wrap(ctx, checksumPurpose, checksum.Digest)
	checksum.Wrapped = true
	return checksum, err
}

// RevealChecksum undoes HideChecksum.
func (s *Store) RevealChecksum(ctx context.Context, checksum catalog.Checksum) (_ catalog.Checksum, err error) {
	if !checksum.Wrapped {
		return checksum, nil
	}
	if s.config.Keyring == nil {
		return catalog.Checksum{}, errNoKeyring
	}
	checksum.Digest, err = s.config.Keyring.Unwrap(ctx, checksumPurpose, checksum.Digest)
	checksum.Wrapped = false
	return checksum, err
}
