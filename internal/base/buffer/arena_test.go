package buffer

import (
	"testing"

	"github.com/flatstore/flatstore/internal/base/seeded"
)

func TestAnArenasBlocksNeverOverlapAndJoinUpAgain(t *testing.T) {
	a, random := newArena(2*MaxBytes), seeded.Rand(t)
	owners := make([]bool, len(a.memory)/Alignment)
	mark := func(b []byte, owned bool) {
		first := int(address(b)-address(a.memory)) / Alignment
		for page := first; page < first+cap(b)/Alignment; page++ {
			if owners[page] == owned {
				t.Fatalf("page %d has two owners", page)
			}
			owners[page] = owned
		}
	}
	var held [][]byte
	giveBack := func(i int) {
		mark(held[i], false)
		if !a.put(held[i][:1]) {
			t.Fatal("it does not know its own")
		}
		held[i], held = held[len(held)-1], held[:len(held)-1]
	}
	for range 5000 {
		if class := random.IntN(1 + random.IntN(classes)); random.IntN(5) < 2 && len(held) > 0 {
			giveBack(random.IntN(len(held)))
		} else if b := a.get(class); b != nil {
			mark(b, true)
			held = append(held, b)
		}
	}
	for len(held) > 0 {
		giveBack(0)
	}
	first, second := a.get(classes-1), a.get(classes-1)
	if first == nil || second == nil || a.get(0) != nil || a.put(Aligned(Alignment)) {
		t.Fatal("it is not two whole blocks again")
	}
}
