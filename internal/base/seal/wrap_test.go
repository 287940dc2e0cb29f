package seal

import (
	"bytes"
	"encoding/hex"
	"errors"
	"testing"
)

func TestAWrappedSecretOpensOnlyWholeAndAsItWasMeant(t *testing.T) {
	key := []byte("key")
	for _, secret := range []string{"", "a secret"} {
		wrapped, err := Wrap(key, "purpose", []byte(secret))
		if again, _ := Wrap(key, "purpose", []byte(secret)); err != nil || bytes.Equal(again[saltBytes:], wrapped[saltBytes:]) {
			t.Fatalf("a key and a nonce were used twice, or: %v", err)
		}
		if got, err := Unwrap(key, "purpose", wrapped); err != nil || string(got) != secret {
			t.Fatalf("%q, %v", got, err)
		}
		expectForged := func(what string, key []byte, purpose string, wrapped []byte) {
			if _, err := Unwrap(key, purpose, wrapped); !errors.Is(err, ErrForged) {
				t.Errorf("%s: %v", what, err)
			}
		}
		expectForged("another key", []byte("other"), "purpose", wrapped)
		expectForged("no key", nil, "purpose", wrapped)
		expectForged("another purpose", key, "other", wrapped)
		for i := range wrapped {
			flipped := bytes.Clone(wrapped)
			flipped[i] ^= 1
			expectForged("a bit", key, "purpose", flipped)
			expectForged("cut short", key, "purpose", wrapped[:i])
		}
	}
}

func TestWrappedSecretsKeepTheirForm(t *testing.T) {
	stored, _ := hex.DecodeString("10bb0c0d0ed7a547ef3863c6bd860035e39598180b0d7a29486a1034d02faef411bac3d0e9e3")
	if got, err := Unwrap([]byte("key"), "purpose", stored); err != nil || string(got) != "secret" {
		t.Fatalf("%q, %v", got, err)
	}
}
