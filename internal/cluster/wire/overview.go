package wire

import (
	"time"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// An Overview is what the leading metaserver sees.
type Overview struct {
	// Leader is its address, and Metaservers are those of all the voters.
	Leader      string
	Metaservers []string
	// Silent are those of them that do not answer it.
	Silent []string
	// Waiting says, for people, why there is no table yet, or why it cannot be made whole.
	Waiting string
	// Disks has the members, in order, and then those that ask to join.
	Disks             []DiskReport
	Repair, Rebalance Progress
	Backup            BackupReport
	Concerns          []Concern `json:",omitempty"`
	// Upgrade is nil if the leader runs the first release.
	Upgrade *UpgradeReport `json:",omitempty"`
	// OldCatalog says, for people, how the store is known to be an old copy, and what to do.
	OldCatalog string `json:",omitempty"`
	// Unverified says that the leader cannot rule out that its store is an old copy,
	// because the disks that would show it are unreachable.
	Unverified bool `json:",omitempty"`
}

// A BackupReport is the state of the copy of the metaserver's store that is on the disks.
type BackupReport struct {
	// Whole says that it has a complete snapshot, and the log from there on.
	Whole bool
	// GivenUp says that it was deleted for want of room.
	GivenUp bool `json:",omitempty"`
	// Lag is at least the time that a commit has waited for it, under this leader.
	Lag time.Duration
	// Problem says, for people, why the last attempt to add to it failed.
	Problem string
}

// A DiskReport is the state of one disk.
type DiskReport struct {
	ID            tlt.DiskID
	Address, Path string
	State         DiskState
	// Problem says, for people, what is wrong with the disk.
	Problem string
	// Usage is as the disk last reported it to this leader.
	Usage Usage
	// These are as in the disk's last heartbeat.
	Missing      []model.TractID `json:",omitempty"`
	DoubtedSince tlt.Epoch       `json:",omitempty"`
}

// A DiskState says what a disk is good for.
type DiskState string

// The values appear in the admin API.
const (
	// DiskJoining disks have not passed their first probe.
	DiskJoining DiskState = "joining"
	// DiskUp disks serve their rows.
	DiskUp DiskState = "up"
	// DiskAway disks cannot be reached.
	DiskAway DiskState = "away"
	// DiskFailed disks have had a write or a flush fail, and only serve reads.
	DiskFailed DiskState = "failed"
	// DiskDraining disks are up, and hand their rows to others.
	DiskDraining DiskState = "draining"
	// DiskDrained disks can be removed.
	DiskDrained DiskState = "drained"
	// DiskLost disks have been given up by the operator.
	DiskLost DiskState = "lost"
)

// Progress is one kind of copying, over all disks.
type Progress struct {
	LeftBytes int64
	// BytesPerSecond is the rate over the last several seconds.
	BytesPerSecond int64
}
