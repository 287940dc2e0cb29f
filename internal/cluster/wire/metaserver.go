package wire

import (
	"context"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// A Metaserver answers for the cluster only while it leads. Every call may be repeated.
type Metaserver interface {
	// Layout returns a layout with every change committed before the call. Have,
	// if not nil, is one that the caller holds: only what has changed since is sent.
	Layout(ctx context.Context, have *model.Layout) (*model.Layout, error)

	// Heartbeat says that a disk is alive, or would like to join. It returns the current epoch.
	Heartbeat(ctx context.Context, beat *Heartbeat) (tlt.Epoch, error)

	// Attest has a disk and the leader check each other's history. Its error wraps ErrOldCatalog
	// if the store lacks commits that the disk knows of, and ErrOlderRelease if the leader cannot tell.
	Attest(ctx context.Context, attestation Attestation) (Endorsement, error)
	// Announce says which release a server runs. Its error wraps ErrOlderRelease if
	// the leader's release lacks the call.
	Announce(ctx context.Context, server Server) (FormatState, error)
	// Suspect says that a write to a disk has failed or is late. The metaserver then probes the disk itself.
	Suspect(ctx context.Context, disk tlt.DiskID) error

	// Overview returns what the leader knows beyond the layout.
	Overview(ctx context.Context) (*Overview, error)

	// Execute commits an operator's command, or returns ErrRefused.
	Execute(ctx context.Context, command Command) error
}

// A Leadership is a metaserver as the other parts of its own process see it.
type Leadership interface {
	// AwaitTrust returns once the server leads and its store may be used. Its error wraps
	// ErrOldCatalog if that is an old copy.
	AwaitTrust(ctx context.Context) error
	// CheckVerified is AwaitTrust, but also returns ErrUnverified.
	CheckVerified(ctx context.Context) error
	// NoteOlderClient records that a process of the first release has asked for the
	// catalog or, if forCatalog is false, for the layout.
	NoteOlderClient(forCatalog bool)
}

// A Heartbeat carries a disk's whole state every time, so that a lost heartbeat or a new leader needs no special care.
type Heartbeat struct {
	Cluster model.ClusterID
	// Disk has a Weight only if the operator set one.
	Disk          tlt.Disk
	Address, Path string
	Run           model.RunID
	// Format is the newest that the tractserver can read. The first release leaves it out.
	Format model.Format `json:",omitempty"`
	// Mark is the latest that the disk has stored.
	Mark Mark `json:",omitzero"`

	// Failure says why the disk takes no more writes, if it does not.
	Failure string
	// Damaged says that the disk may lack tracts that it has acknowledged.
	Damaged bool
	// DoubtedSince is the epoch at which the disk was last damaged while no other disk
	// had a copy to refill it from, or 0.
	DoubtedSince tlt.Epoch `json:",omitempty"`
	// Filled names filling slots that are ready to be current.
	Filled []Filled
	// Missing names up to MaxMissing tracts of which the disk should have a copy, and knows of no good one.
	Missing []model.TractID `json:",omitempty"`
	// Concerns are sentences without the disk's name, which the leader adds.
	Concerns []Concern `json:",omitempty"`

	Usage Usage
}

// MaxMissing keeps a heartbeat short.
const MaxMissing = 64

// Filled says that a filling slot now has every tract that an up-to-date peer listed.
type Filled struct {
	Table tlt.TableID
	Row   int
	// Since is the version that began the fill. If the slot has been away since, it has another.
	Since tlt.Epoch
}

// Usage is how full a disk is, and what its tractserver has done in this run.
type Usage struct {
	CapacityBytes, UsedBytes, FreeBytes int64
	Tracts                              int64
	// WarmBytes is the part of UsedBytes that is in cells.
	WarmBytes int64
	// BackupBytes is the part that holds the metaserver's backup.
	BackupBytes int64
	// Repair is the copying into filling slots, and Rebalance into pending ones.
	Repair, Rebalance Work
	// LostTracts counts those that a fill or the scrub found no good copy of.
	LostTracts int64
	// MissingTracts counts those that have none now, whichever run found that.
	MissingTracts int64 `json:",omitempty"`
}

// Work is the progress of one kind of copying.
type Work struct {
	DoneBytes, LeftBytes int64
}

// A Command is an operator's order.
type Command struct {
	Kind CommandKind
	// Each kind uses some of these.
	Disk     tlt.DiskID
	Replicas int
	Address  string
	Node     string
	Code     tlt.Code
	Site     string
	Table    tlt.TableID
	Epoch    tlt.Epoch
	Catalog  model.CatalogID
	Format   model.Format `json:",omitempty"`
}

// A CommandKind says what a Command orders.
type CommandKind string

// These values are part of the wire protocol, and must not change.
const (
	// DrainDisk moves a Disk's rows to others, and UndrainDisk calls that off.
	DrainDisk   CommandKind = "drain"
	UndrainDisk CommandKind = "undrain"
	// LoseDisk accepts that a Disk, and whatever only it holds, is gone.
	LoseDisk CommandKind = "lose"
	// DrainSite drains all the disks of a Site, and LoseSite loses those that are away.
	DrainSite CommandKind = "drain-site"
	LoseSite  CommandKind = "lose-site"
	// SetReplicas raises the number of copies to Replicas.
	SetReplicas CommandKind = "replicas"
	// AddTable builds a table of Replicas copies beside the hot one, unless there is one.
	AddTable CommandKind = "add-table"
	// AddCell builds a cell of a Code in a Site, unless there is one.
	AddCell CommandKind = "add-cell"
	// ReplenishCell says that the stripes which a Table had lost up to an Epoch have been restored.
	ReplenishCell CommandKind = "replenish-cell"
	// DropCell takes out a Table that the catalog has closed, with whatever is in it.
	DropCell CommandKind = "drop-cell"
	// NameCatalog makes a Catalog the cluster's, unless it has one.
	NameCatalog CommandKind = "name-catalog"
	// RaiseFormat raises the cluster to a Format now. If the catalog is in PostgreSQL, the
	// sender sets Catalog to confirm that it has locked the older release out of that database.
	RaiseFormat CommandKind = "raise-format"
	// AddMetaserver gives a vote to the Node at Address, in place of any other there.
	AddMetaserver CommandKind = "add-metaserver"
	// RemoveMetaserver takes the vote of the one at Address.
	RemoveMetaserver CommandKind = "remove-metaserver"
)
