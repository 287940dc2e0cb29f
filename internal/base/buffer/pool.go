// Package buffer pools memory for tract data. A plain sync.Pool is not enough: direct I/O needs aligned addresses,
// each kind of work needs a bound on its memory, and a buffer that a hung disk may still write to must not be reused.
package buffer

import (
	"math/bits"
	"runtime"
	"sync"
	"unsafe"
)

const (
	// Alignment is what direct I/O asks of a buffer's address and length.
	Alignment = 4 << 10
	// MaxBytes is the size of the largest buffer.
	MaxBytes = Alignment << (classes - 1)

	// HugeBytes is the size from which buffers are on huge pages, where there are any.
	HugeBytes = 2 << 20

	classes = 12
)

// A Pool recycles buffers whose capacities are powers of two. The zero value is ready to use.
type Pool struct {
	// free has a pool for each size. Those of small buffers hold pointers to first bytes,
	// since a slice would be allocated on every Put. Those of huge buffers hold *idle.
	free [classes]sync.Pool
	// arena, if there is one, is asked first.
	arena *arena
}

// NewPool returns a pool that keeps up to so many bytes for good, once they have been
// used. It must outlive its buffers.
func NewPool(keptBytes int64) *Pool {
	if keptBytes < MaxBytes || !hasHugePages {
		return new(Pool)
	}
	return &Pool{arena: newArena(int(keptBytes))}
}

// An idle buffer is a huge one in a pool. Its memory goes when the pool lets it go.
type idle struct {
	buf     []byte
	cleanup runtime.Cleanup
}

// Get returns an aligned buffer of n bytes, at most MaxBytes. It holds whatever
// its last user left in it. It must be given to Put, and not used after that.
func (p *Pool) Get(n int) []byte {
	class := classOf(n)
	if p.arena != nil {
		if b := p.arena.get(class); b != nil {
			return b[:n]
		}
	}
	switch held := p.free[class].Get().(type) {
	case *byte:
		return unsafe.Slice(held, Alignment<<class)[:n]
	case *idle:
		held.cleanup.Stop()
		return held.buf[:n]
	}
	if Alignment<<class >= HugeBytes {
		return allocateHuge(Alignment << class)[:n]
	}
	return Aligned(Alignment << class)[:n]
}

// Put takes back a buffer that Get returned, at any length.
func (p *Pool) Put(b []byte) {
	switch free := &p.free[classOf(cap(b))]; {
	case cap(b) != Capacity(cap(b)):
		panic("buffer: Put of a slice that Get did not return")
	case holds.count.Load() > 0 && p.postpone(b):
	case p.arena != nil && p.arena.put(b):
	case cap(b) >= HugeBytes:
		held := &idle{buf: b}
		held.cleanup = runtime.AddCleanup(held, freeHuge, b)
		free.Put(held)
	default:
		free.Put(unsafe.SliceData(b))
	}
}

// Capacity returns the memory that a buffer of n bytes takes.
func Capacity(n int) int { return Alignment << classOf(n) }

func classOf(n int) int { return bits.Len(uint(max(n, 1)-1) / Alignment) }

// Aligned allocates n zero bytes at an aligned address.
func Aligned(n int) []byte {
	// Go aligns most sizes that are used here by itself, but does not promise to.
	if b := make([]byte, n); IsAligned(b) {
		return b
	}
	b := make([]byte, n+Alignment)
	skip := int(-address(b) % Alignment)
	return b[skip : skip+n : skip+n]
}

// IsAligned reports whether b starts at an aligned address.
func IsAligned(b []byte) bool { return address(b)%Alignment == 0 }

func address(b []byte) uintptr { return uintptr(unsafe.Pointer(unsafe.SliceData(b))) }
