package tractserver

import (
	"sync/atomic"

	"github.com/flatstore/flatstore/internal/cluster/wire"
)

// traffic counts the transfers under way on a disk, which readers are told of.
type traffic struct{ transfers, bytes atomic.Int64 }

// begin returns the load that the transfer has met.
func (t *traffic) begin(bytes int) wire.Load {
	return wire.Load{Transfers: int(t.transfers.Add(1) - 1), Bytes: int(t.bytes.Add(int64(bytes))) - bytes}
}

func (t *traffic) end(bytes int) {
	t.transfers.Add(-1)
	t.bytes.Add(-int64(bytes))
}
