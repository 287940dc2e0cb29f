package buffer

import (
	"math/bits"
	"runtime"
	"sync"
)

// An arena allocates buffers from one region of huge pages, by the buddy system. Small buffers on the heap cost a
// page fault for every 4 KiB, load the garbage collector, and cannot be reused for another size. The arena avoids
// all three. It takes the lowest free block first, so only as much memory is resident as has been in use at once.
type arena struct {
	memory []byte

	mu sync.Mutex
	// free has a bit for each block of each class. No two buddies are both set.
	free [classes]bitset
}

func newArena(bytes int) *arena {
	bytes = bytes / MaxBytes * MaxBytes
	a := &arena{memory: allocateHuge(bytes)}
	runtime.AddCleanup(a, freeHuge, a.memory)
	for class := range a.free {
		a.free[class].words = make([]uint64, (bytes/(Alignment<<class)+63)/64)
	}
	for block := range bytes / MaxBytes {
		a.free[classes-1].set(block)
	}
	return a
}

// get returns nil if there is no block of the class.
func (a *arena) get(class int) []byte {
	a.mu.Lock()
	defer a.mu.Unlock()
	for from := class; from < classes; from++ {
		block, found := a.free[from].takeLowest()
		if !found {
			continue
		}
		for ; from > class; from-- {
			block *= 2
			a.free[from-1].set(block + 1)
		}
		size := Alignment << class
		return a.memory[block*size:][:size:size]
	}
	return nil
}

// put reports false if the buffer is not the arena's.
func (a *arena) put(b []byte) bool {
	offset := address(b) - address(a.memory)
	if offset >= uintptr(len(a.memory)) {
		return false
	}
	class, block := classOf(cap(b)), int(offset)/cap(b)
	a.mu.Lock()
	defer a.mu.Unlock()
	for ; class < classes-1 && a.free[class].take(block^1); class++ {
		block /= 2
	}
	a.free[class].set(block)
	return true
}

type bitset struct {
	words []uint64
	// No word before first has a bit set.
	first int
}

func (s *bitset) set(i int) {
	s.words[i/64] |= 1 << (i % 64)
	s.first = min(s.first, i/64)
}

// take clears a bit, and reports whether it was set.
func (s *bitset) take(i int) bool {
	was := s.words[i/64]
	s.words[i/64] &^= 1 << (i % 64)
	return was != s.words[i/64]
}

func (s *bitset) takeLowest() (i int, found bool) {
	for ; s.first < len(s.words); s.first++ {
		if word := s.words[s.first]; word != 0 {
			i = 64*s.first + bits.TrailingZeros64(word)
			return i, s.take(i)
		}
	}
	return 0, false
}
