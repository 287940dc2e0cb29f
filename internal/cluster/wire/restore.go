package wire

import (
	"context"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// RestoreAdvice is for whoever has brought a used disk to metaservers that have none.
const RestoreAdvice = "The metaservers have begun a new cluster. If their directories were lost, stop them, " +
	"delete the new ones, and run `flatstore restore --data DIR --tractservers ADDR,...`"

// A RestoreSource is a disk as a restore sees it, which has no metaserver to ask.
type RestoreSource interface {
	Inventory(ctx context.Context) (*DiskInventory, error)
	// FetchTract is that of Disk, for the tracts in Remains.
	FetchTract(ctx context.Context, id model.TractID, buf []byte) (*model.Tract, error)
}

// DiskInventory is what one disk knows of its cluster.
type DiskInventory struct {
	Cluster       model.ClusterID
	Disk          tlt.DiskID
	Path          string
	CapacityBytes int64
	// Format is the highest that the disk has seen the cluster at.
	Format model.Format `json:",omitempty"`
	// Mark is the latest that the disk has stored.
	Mark Mark `json:",omitzero"`
	// Damaged says that the rest may be out of date, or incomplete.
	Damaged bool
	// Shares has its rows of each table, as tlt.Share encodes them.
	Shares [][]byte
	// Backups has its tracts of that kind.
	Backups []model.TractInfo `json:"-"`
}
