package fds

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/flatstore/flatstore/tlt"
)

// loads counts the bytes that this client has in flight to and from each disk.
type loads struct{ byDisk sync.Map }

func (l *loads) of(disk tlt.DiskID) *atomic.Int64 {
	count, ok := l.byDisk.Load(disk)
	if !ok {
		count, _ = l.byDisk.LoadOrStore(disk, new(atomic.Int64))
	}
	return count.(*atomic.Int64)
}

// readOrder returns a row's slots in the order in which to ask them: current
// ones, the least busy first, then filling ones. Away ones come last; whatever
// write-once data one of them can still supply is good.
func (c *Client) readOrder(row tlt.Row) []tlt.Slot {
	if len(row.Slots) == 1 {
		return row.Slots
	}
	rank := [...]int{tlt.Current: 0, tlt.Filling: 1, tlt.Away: 2}
	slots := slices.Clone(row.Slots)
	slices.SortStableFunc(slots, func(a, b tlt.Slot) int {
		return cmp.Or(
			cmp.Compare(rank[a.State], rank[b.State]),
			cmp.Compare(c.load.of(a.Disk).Load(), c.load.of(b.Disk).Load()),
		)
	})
	return slots
}
