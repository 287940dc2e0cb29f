package buffer

import (
	"testing"
	"testing/synctest"
)

func TestBuffersAreAlignedAndNoLargerThanNeeded(t *testing.T) {
	var pool Pool
	for n, want := range map[int]int{0: 4096, 1: 4096, 4096: 4096, 4097: 8192, 300_000: 512 << 10, MaxBytes: MaxBytes} {
		for range 3 {
			b := pool.Get(n)
			if len(b) != n || cap(b) != want || !IsAligned(b) {
				t.Errorf("Get(%d): len %d, cap %d, aligned %v", n, len(b), cap(b), IsAligned(b))
			}
			pool.Put(b[:0])
		}
	}
}

func TestASpentBudgetMakesOnlyLargeBuffersWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		budget := NewBudget(new(Pool), MaxBytes)
		all, _ := budget.TryGet(MaxBytes)
		if _, ok := budget.TryGet(FloorBytes + 1); ok || !budget.HalfSpent() {
			t.Fatal("the budget was overspent")
		}
		small, ok := budget.TryGet(FloorBytes)
		if !ok {
			t.Fatal("a small buffer was refused")
		}
		budget.Put(small)

		got := make(chan []byte, 1)
		go func() {
			b, _ := budget.Get(t.Context(), 1<<20)
			got <- b
		}()
		synctest.Wait()
		if len(got) > 0 {
			t.Fatal("Get did not wait")
		}
		budget.Put(all)
		budget.Put(<-got)
		if budget.Spent() != 0 {
			t.Fatalf("%d bytes are still counted", budget.Spent())
		}
	})
}

func TestSetsOfBuffersAreCountedWholeAndTakeTurns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		budget := NewBudget(new(Pool), MaxBytes)
		small, _ := budget.GetAll(t.Context(), 3, 1)
		if budget.Spent() != 3*Alignment {
			t.Fatalf("%d bytes are counted", budget.Spent())
		}
		half, _ := budget.GetAll(t.Context(), 5, MaxBytes/4)
		got := make(chan [][]byte, 1)
		go func() {
			beyond, _ := budget.GetAll(t.Context(), 5, MaxBytes/4)
			got <- beyond
		}()
		synctest.Wait()
		if len(got) > 0 {
			t.Fatal("more than the budget was given out beside others")
		}
		budget.PutAll(small)
		beyond := <-got
		beyond[0] = beyond[0][:1]
		budget.PutAll(half)
		budget.PutAll(beyond)
		if len(beyond) != 5 || budget.Spent() != 0 {
			t.Fatalf("%d buffers, and %d bytes are still counted", len(beyond), budget.Spent())
		}
	})
}
