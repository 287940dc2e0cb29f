package tractserver

import (
	"sync/atomic"

	"github.com/flatstore/flatstore/internal/cluster/wire"
)

// traffic counts the transfers under way on a disk. Replies to reads carry it,
// so that clients can choose the least busy replica.
type traffic struct{ transfers, bytes atomic.Int64 }

// begin counts a transfer, and returns the load from before it.
func (t *traffic) begin(bytes int) wire.Load {
	return wire.Load{Transfers: int(t.transfers.Add(1) - 1), Bytes: int(t.bytes.Add(int64(bytes))) - bytes}
}

func (t *traffic) end(bytes int) {
	t.transfers.Add(-1)
	t.bytes.Add(-int64(bytes))
}
