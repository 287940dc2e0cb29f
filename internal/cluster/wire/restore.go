package wire

import (
	"context"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// RestoreAdvice is shown when a disk of an existing cluster is offered to metaservers that have begun a new one.
const RestoreAdvice = "The metaservers have begun a new cluster. If their directories were lost, stop them, " +
	"delete the new ones, and run `flatstore restore --data DIR --tractservers ADDR,...`"

// A RestoreSource is a disk that is being read to restore the catalog. It answers without a metaserver.
type RestoreSource interface {
	Inventory(ctx context.Context) (*DiskInventory, error)
	// FetchTract is Disk's FetchTract, for the tracts in the inventory's Backups.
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
	// Backups lists the disk's tracts of the catalog's backup.
	Backups []model.TractInfo `json:"-"`
}
