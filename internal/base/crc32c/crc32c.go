// Package crc32c computes the same sums as hash/crc32 with Castagnoli's polynomial, but
// faster on data that has just come from a disk, and so is in none of the processor's caches.
//
// hash/crc32 reads three places of its input at once, which defeats the processor's prefetching. With AVX-512, this
// package reads straight through, three times as fast (see BenchmarkUncached). Without AVX-512 it calls hash/crc32.
package crc32c

import "hash/crc32"

// strideBytes is what one step folds.
const strideBytes = 256

// Update extends the checksum crc with the bytes of p.
func Update(crc uint32, p []byte) uint32 {
	if whole := len(p) - len(p)%strideBytes; canFold() && whole >= 4*strideBytes {
		crc, p = ^fold(^crc, p[:whole]), p[whole:]
	}
	return crc32.Update(crc, crc32.MakeTable(crc32.Castagnoli), p)
}
