package crc32c

import (
	"hash/crc32"
	"testing"

	"github.com/flatstore/flatstore/internal/seeded"
)

func TestSumsAreTheStandardLibrarys(t *testing.T) {
	random, data := seeded.Rand(t), seeded.Bytes(1, 1<<17)
	for length := 0; length < len(data)-64; length += 1 + random.IntN(1+length/50) {
		before, piece := random.Uint32(), data[random.IntN(64):][:length]
		if got, want := Update(before, piece), crc32.Update(before, crc32.MakeTable(crc32.Castagnoli), piece); got != want {
			t.Fatalf("%d bytes after %08x: got %08x, want %08x", length, before, got, want)
		}
	}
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
