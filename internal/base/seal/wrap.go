package seal

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
)

// A wrapped secret is encrypted under a key of its own, which HKDF-SHA256 derives
// from the wrapping key, a salt and a purpose. So the nonce can be zero, and no
// number of secrets wears a wrapping key out.
//
//	| salt: 16 | secret | tag: 16 |
const saltBytes = 16

// WrapOverhead is how much longer a secret is once it is wrapped.
const WrapOverhead = saltBytes + tagBytes

// Wrap encrypts a short secret. Unwrap needs the same key and purpose.
func Wrap(key []byte, purpose string, secret []byte) ([]byte, error) {
	salt := make([]byte, saltBytes, saltBytes+len(secret)+tagBytes)
	rand.Read(salt)
	aead, err := wrapping(key, salt, purpose)
	if err != nil {
		return nil, err
	}
	return aead.Seal(salt, make([]byte, aead.NonceSize()), secret, nil), nil
}

// Unwrap returns the secret, or ErrForged.
func Unwrap(key []byte, purpose string, wrapped []byte) ([]byte, error) {
	if len(wrapped) < saltBytes+tagBytes {
		return nil, ErrForged
	}
	aead, err := wrapping(key, wrapped[:saltBytes], purpose)
	if err != nil {
		return nil, err
	}
	secret, err := aead.Open(nil, make([]byte, aead.NonceSize()), wrapped[saltBytes:], nil)
	if err != nil {
		return nil, ErrForged
	}
	return secret, nil
}

func wrapping(key, salt []byte, purpose string) (cipher.AEAD, error) {
	derived, err := hkdf.Key(sha256.New, key, salt, purpose, len(Key{}))
	if err != nil {
		return nil, err
	}
	block, err := aes.NewCipher(derived)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCM(block)
}
