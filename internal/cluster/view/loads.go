package view

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/flatstore/flatstore/tlt"
)

// Loads counts the bytes that one caller has in flight with each disk. The zero
// value is ready to use.
type Loads struct{ byDisk sync.Map }

func (l *Loads) of(disk tlt.DiskID) *atomic.Int64 {
	count, ok := l.byDisk.Load(disk)
	if !ok {
		count, _ = l.byDisk.LoadOrStore(disk, new(atomic.Int64))
	}
	return count.(*atomic.Int64)
}

// Begin counts a transfer until done is called.
func (l *Loads) Begin(disk tlt.DiskID, bytes int) (done func()) {
	count := l.of(disk)
	count.Add(int64(bytes))
	return func() { count.Add(-int64(bytes)) }
}

// Sort puts slots in the order in which to ask them: current ones, the least
// busy first, then filling ones. Away ones come last; whatever write-once data
// one of them can still supply is good.
func (l *Loads) Sort(slots []tlt.Slot) {
	rank := [...]int{tlt.Current: 0, tlt.Filling: 1, tlt.Away: 2}
	slices.SortStableFunc(slots, func(a, b tlt.Slot) int {
		return cmp.Or(
			cmp.Compare(rank[a.State], rank[b.State]),
			cmp.Compare(l.of(a.Disk).Load(), l.of(b.Disk).Load()),
		)
	})
}
