package wire

import (
	"context"

	"github.com/flatstore/flatstore/tlt"
)

// A Cluster is a client's way to the metaserver and the tractservers.
type Cluster interface {
	// Layout returns the current tables.
	Layout(ctx context.Context) (*Layout, error)
	// TractServer returns the server of a disk, or ErrUnavailable.
	TractServer(disk tlt.DiskID) (TractServer, error)
}

// A Layout is a cluster's disks and tables at one epoch. It is never changed in place.
type Layout struct {
	Cluster ClusterID
	Epoch   tlt.Epoch
	// Disks are in the order in which they joined.
	Disks  []Member
	Tables []*tlt.Table
}

// A Member is a disk that has joined the cluster.
type Member struct {
	tlt.Disk
	// Path is where its host last found it.
	Path string
}

// Table returns a table, or nil if the cluster has none of that id.
func (l *Layout) Table(id tlt.TableID) *tlt.Table {
	for _, table := range l.Tables {
		if table.ID == id {
			return table
		}
	}
	return nil
}

// Placement returns what placement needs to know of the disks.
func (l *Layout) Placement() []tlt.Disk {
	disks := make([]tlt.Disk, len(l.Disks))
	for i, member := range l.Disks {
		disks[i] = member.Disk
	}
	return disks
}
