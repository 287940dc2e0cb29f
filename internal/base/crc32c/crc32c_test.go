package crc32c

import (
	"testing"

	"github.com/flatstore/flatstore/internal/base/seeded"
)

// bitwise is the definition of the sum, and shares nothing with Update or the standard library.
func bitwise(crc uint32, p []byte) uint32 {
	const reversedPolynomial = 0x82f63b78
	crc = ^crc
	for _, b := range p {
		crc ^= uint32(b)
		for range 8 {
			crc = crc>>1 ^ reversedPolynomial*(crc&1)
		}
	}
	return ^crc
}

func compare(t *testing.T, update func(uint32, []byte) uint32, unit int) {
	random, data := seeded.Rand(t), seeded.Bytes(1, 1<<17)
	for length := unit; length < len(data)-64; length += unit * (1 + random.IntN(1+length/50/unit)) {
		before, piece := random.Uint32(), data[random.IntN(64):][:length]
		if got, want := update(before, piece), bitwise(before, piece); got != want {
			t.Fatalf("%d bytes after %08x: got %08x, want %08x", length, before, got, want)
		}
	}
}

func TestSumsFollowTheDefinition(t *testing.T) {
	for text, want := range map[string]uint32{"": 0, "123456789": 0xe3069283} {
		if got := Update(0, []byte(text)); got != want {
			t.Errorf("%q: got %08x, want %08x", text, got, want)
		}
	}
	compare(t, Update, 1)
}

func TestAssemblyFollowsTheDefinition(t *testing.T) {
	if !canFold() {
		t.Skip("the assembly is not exercised: this processor lacks AVX-512 with VPCLMULQDQ")
	}
	compare(t, func(crc uint32, p []byte) uint32 { return ^fold(^crc, p) }, strideBytes)
}

// BenchmarkUncached walks through more memory than a processor's caches hold.
func BenchmarkUncached(b *testing.B) {
	const chunk = 64 << 10
	data := seeded.Bytes(1, 256<<20)
	b.SetBytes(chunk)
	for at := 0; b.Loop(); at = (at + chunk) % len(data) {
		Update(0, data[at:][:chunk])
	}
}
