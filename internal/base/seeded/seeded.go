// Package seeded gives tests randomness that can be replayed.
package seeded

import (
	"encoding/binary"
	"math/rand/v2"
	"os"
	"strconv"
	"testing"
)

// Seed returns a new seed, or the one in FLATSTORE_TEST_SEED, and prints it if the test fails.
func Seed(t testing.TB) uint64 {
	t.Helper()
	seed := rand.Uint64()
	if text := os.Getenv("FLATSTORE_TEST_SEED"); text != "" {
		var err error
		if seed, err = strconv.ParseUint(text, 10, 64); err != nil {
			t.Fatalf("FLATSTORE_TEST_SEED: %v", err)
		}
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("to repeat: FLATSTORE_TEST_SEED=%d", seed)
		}
	})
	return seed
}

// Rand returns a generator seeded by Seed.
func Rand(t testing.TB) *rand.Rand {
	t.Helper()
	return rand.New(rand.NewPCG(Seed(t), 0))
}

// Bytes returns n bytes of noise that depend only on seed.
func Bytes(seed uint64, n int) []byte {
	data := make([]byte, n)
	_, _ = Stream(seed).Read(data) // It cannot fail.
	return data
}

// Stream returns the endless noise that Bytes starts.
func Stream(seed uint64) *rand.ChaCha8 {
	var key [32]byte
	binary.BigEndian.PutUint64(key[:], seed)
	return rand.NewChaCha8(key)
}
