package buffer

import (
	"context"
	"sync/atomic"

	"golang.org/x/sync/semaphore"
)

// FloorBytes is the size up to which buffers are not counted against a budget. A
// stream can always get such a buffer, so it still makes slow progress when others
// have spent the budget. The limit on the number of streams bounds their total.
const FloorBytes = 64 << 10

// A Budget bounds the memory that one kind of work takes from a Pool.
type Budget struct {
	pool  *Pool
	limit int64
	room  *semaphore.Weighted
	spent atomic.Int64
}

// NewBudget returns a budget of limit bytes, or of MaxBytes if that is more.
func NewBudget(pool *Pool, limit int64) *Budget {
	limit = max(limit, MaxBytes)
	return &Budget{pool: pool, limit: limit, room: semaphore.NewWeighted(limit)}
}

// Get waits for room, and returns a buffer of n bytes. A caller that waits
// while it holds another buffer of the same budget can deadlock: use TryGet.
func (b *Budget) Get(ctx context.Context, n int) ([]byte, error) {
	if n > FloorBytes {
		if err := b.room.Acquire(ctx, int64(Capacity(n))); err != nil {
			return nil, err
		}
		b.spent.Add(int64(Capacity(n)))
	}
	return b.pool.Get(n), nil
}

// TryGet returns a buffer of n bytes if there is room now.
func (b *Budget) TryGet(n int) ([]byte, bool) {
	if !b.TryReserve(n) {
		return nil, false
	}
	return b.pool.Get(n), true
}

// Put takes back a buffer that this budget gave out, or any of the pool's of that capacity.
func (b *Budget) Put(buf []byte) {
	b.pool.Put(buf)
	b.Release(cap(buf))
}

// TryReserve counts a buffer of n bytes that the caller gets elsewhere, if there is room now.
func (b *Budget) TryReserve(n int) bool {
	if n > FloorBytes {
		if !b.room.TryAcquire(int64(Capacity(n))) {
			return false
		}
		b.spent.Add(int64(Capacity(n)))
	}
	return true
}

// Release undoes TryReserve.
func (b *Budget) Release(n int) {
	if n > FloorBytes {
		b.spent.Add(-int64(Capacity(n)))
		b.room.Release(int64(Capacity(n)))
	}
}

// GetAll waits for room for count buffers of n bytes, all at once, and counts
// them however small they are. They count as half of the budget at most, so that
// two callers who depend on each other can always both have theirs.
func (b *Budget) GetAll(ctx context.Context, count, n int) ([][]byte, error) {
	cost := min(int64(count*Capacity(n)), b.limit/2)
	if err := b.room.Acquire(ctx, cost); err != nil {
		return nil, err
	}
	b.spent.Add(cost)
	bufs := make([][]byte, count)
	for i := range bufs {
		bufs[i] = b.pool.Get(n)
	}
	return bufs, nil
}

// PutAll takes back what GetAll gave out.
func (b *Budget) PutAll(bufs [][]byte) {
	var bytes int64
	for _, buf := range bufs {
		bytes += int64(cap(buf))
		b.pool.Put(buf)
	}
	b.spent.Add(-min(bytes, b.limit/2))
	b.room.Release(min(bytes, b.limit/2))
}

// Spent returns the bytes given out.
func (b *Budget) Spent() int64 { return b.spent.Load() }

// HalfSpent reports whether more than half of the budget is spent.
func (b *Budget) HalfSpent() bool { return b.Spent() > b.limit/2 }
