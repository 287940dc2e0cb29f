//go:build !race

package buffer

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// A buffer on huge pages is one run of physical memory for each 2 MiB, so direct
// I/O hands the device a few long segments in place of thousands of short ones.
// It lies outside the Go heap, which cannot align it and would count it when
// pacing the collector.

const hasHugePages = true

func allocateHuge(n int) []byte {
	const protection, flags = unix.PROT_READ | unix.PROT_WRITE, unix.MAP_PRIVATE | unix.MAP_ANONYMOUS | unix.MAP_NORESERVE
	mapped, err := unix.MmapPtr(-1, 0, nil, uintptr(n+HugeBytes), protection, flags)
	if err != nil {
		panic("buffer: out of memory: " + err.Error())
	}
	skip := int(-uintptr(mapped) % HugeBytes)
	b := unsafe.Slice((*byte)(unsafe.Add(mapped, skip)), n)
	unmap(mapped, skip)
	unmap(unsafe.Add(mapped, skip+n), HugeBytes-skip)
	_ = unix.Madvise(b, unix.MADV_HUGEPAGE) // Without them it is only slower.
	return b
}

func unmap(start unsafe.Pointer, n int) {
	if n > 0 {
		_ = unix.MunmapPtr(start, uintptr(n)) // At worst it stays mapped.
	}
}

func freeHuge(b []byte) { unmap(unsafe.Pointer(unsafe.SliceData(b)), cap(b)) }
