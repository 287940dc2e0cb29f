package buffer

import "testing"

func TestHeldBufferIsGivenOutOnlyAfterItsLastHold(t *testing.T) {
	// An arena gives out its lowest free block, where a sync.Pool may drop one.
	pool := &Pool{arena: newArena(MaxBytes)}
	held, beside := pool.Get(2*Alignment), pool.Get(2*Alignment)
	first, second := Hold(held[:1]), Hold(nil, held[Alignment:])
	pool.Put(held)
	pool.Put(beside)
	if address(pool.Get(2*Alignment)) != address(beside) {
		t.Fatal("the held buffer was given out, or its neighbour was kept")
	}
	first()
	if address(pool.Get(2*Alignment)) == address(held) {
		t.Fatal("the buffer was given out under its second hold")
	}
	second()
	if address(pool.Get(2*Alignment)) != address(held) {
		t.Fatal("the buffer never came back")
	}
}
