package wiretest

import (
	"context"

	"github.com/flatstore/flatstore/internal/cluster/wire"
)

// Usage implements wire.Disk. A fake disk has no capacity, so it counts only its tracts.
func (d *Disk) Usage(context.Context) (wire.Usage, error) {
	return wire.Usage{Tracts: int64(len(d.IDs()))}, nil
}
