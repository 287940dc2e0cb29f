package wire

import (
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// A Mark is a point in the history of the metaservers' store. Each disk stores the latest mark that
// the leader gave it. If the store does not contain a disk's mark, the store has been rolled back.
type Mark struct {
	// Token is a random value that each leader commits when it takes over. This is the
	// token of the leader at Revision.
	Token [16]byte
	// Revision is 0 in a disk that has no mark yet.
	Revision uint64
	// BackedUp is the revision that the catalog's backup was known to reach, at Revision.
	BackedUp uint64
}

// An Attestation is what a disk sends to the leader so that each can check that the other has not been rolled back.
type Attestation struct {
	Cluster model.ClusterID
	Disk    tlt.DiskID
	// Address is that of the disk's server.
	Address string
	Mark    Mark
	// Generation rises as the disk takes writes. The leader records it.
	Generation uint64
	// Starting is set by a disk that is starting up. The leader answers at once,
	// records nothing, and gives no new mark.
	Starting bool
}

// An Endorsement is the leader's answer to an Attestation that it agrees with.
type Endorsement struct {
	// Mark is the store's current mark. While the leader cannot rule out that its
	// store is an old copy, it is the disk's own mark.
	Mark Mark
	// Generation is the highest on record for the disk. A disk that has a lower one is an older copy of itself.
	Generation uint64
	// Rival, if not nil, says that the disk may be running elsewhere. Nothing else is then set, and nothing was recorded.
	Rival *Rival `json:",omitempty"`
}

// A Rival is a run of the same disk, or of a copy of it, at another address.
type Rival struct {
	Address string
	// Heartbeats is how many this leader has had for the disk. It goes on rising only if the rival is alive.
	Heartbeats uint64
}
