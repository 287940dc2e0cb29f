package wire

import (
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// A Mark is a point in the history of the metaservers' store. The disks keep the
// latest that they were told, so that a store which has gone back in time is noticed.
type Mark struct {
	// Token is random, and was committed by the leadership that Revision fell in.
	Token [16]byte
	// Revision is 0 in a disk that has no mark yet.
	Revision uint64
}

// An Attestation is what a disk has stored of the store's history, and of its own.
type Attestation struct {
	Cluster model.ClusterID
	Disk    tlt.DiskID
	Mark    Mark
	// Generation rises as the disk takes writes. The leader records it.
	Generation uint64
	// Starting asks only for a verdict, and at once: nothing is recorded, and no mark is given.
	Starting bool
}

// An Endorsement is the leader's answer to an Attestation that it agrees with.
type Endorsement struct {
	// Mark is the present or, while the leader cannot be sure of its store, the disk's own.
	Mark Mark
	// Generation is the highest on record for the disk. A disk that has a lower one is an older copy of itself.
	Generation uint64
}
