package admin

// Health sums a cluster up.
type Health string

// The values are promised to scripts, as are the names of all JSON fields here.
const (
	// HealthOK means that uploads are accepted, all data has all its copies, and nothing is stuck.
	HealthOK Health = "ok"
	// HealthDegraded means that something needs attention, and that the disks of all of S3's data are within reach.
	HealthDegraded Health = "degraded"
	// HealthUnavailable means that some of S3's data cannot be reached, or that no metaserver leads.
	HealthUnavailable Health = "unavailable"
)

// Status is the state of a cluster.
type Status struct {
	Health Health `json:"health"`
	// Notes explain, for people, anything that needs attention.
	Notes []string `json:"notes"`
	// Leader is an address, or "local" for a metaserver that has none, or empty.
	Leader      string   `json:"leader"`
	Metaservers []string `json:"metaservers"`
	// SilentMetaservers are those of them that do not answer the leader.
	SilentMetaservers []string `json:"silent_metaservers"`

	// Upgrade has the cluster's format, and each server's release.
	Upgrade Upgrade `json:"upgrade"`

	Replicas int `json:"replicas"`
	// Survives is the widest failure domain whose loss now would lose no data, that of BlobTables aside.
	Survives string `json:"survives"`
	// UnusableBytes is the capacity that keeping copies apart leaves empty.
	UnusableBytes int64 `json:"unusable_bytes"`

	// Rows counts those of all tables.
	Rows int `json:"rows"`
	// Degraded rows lack a copy. Moving ones are handing a copy to another disk.
	RowsDegraded int `json:"rows_degraded"`
	RowsMoving   int `json:"rows_moving"`
	// Of the degraded rows, RowsUnwritable take no writes, and RowsUnreadable have too few copies or shards within
	// reach. Both leave out the BlobTables, which S3 does not need.
	RowsUnwritable int      `json:"rows_unwritable"`
	RowsUnreadable int      `json:"rows_unreadable"`
	Repair         Progress `json:"repair"`
	Rebalance      Progress `json:"rebalance"`

	// Counted says that the catalog has answered. Without that, its totals are zero.
	Counted     bool  `json:"counted"`
	Objects     int64 `json:"objects"`
	ObjectBytes int64 `json:"object_bytes"`
	Hot         Tier  `json:"hot"`
	Warm        Tier  `json:"warm"`
	// ReplicationFactor is that of both tiers together.
	ReplicationFactor float64 `json:"replication_factor"`
	// WarmCode is the erasure code of new volumes. If it is empty, WarmNote says why data stays hot.
	WarmCode string `json:"warm_code"`
	WarmNote string `json:"warm_note"`
	// Cells has the codes that volumes may have now.
	Cells []string `json:"cells"`
	// WarmSites are those that have room for a cell of WarmCode.
	WarmSites []string `json:"warm_sites"`
	// MirroredBytes is the size of the volumes that two sites keep a copy of.
	MirroredBytes int64  `json:"mirrored_bytes"`
	Sites         []Site `json:"sites"`
	// BlobTables hold the mutable blobs that have their own number of copies.
	BlobTables []BlobTable `json:"blob_tables"`
	Backup     Backup      `json:"backup"`
	// Unconfirmed says that the catalog has been restored, and that nothing is swept until that is confirmed.
	Unconfirmed bool `json:"unconfirmed"`
	// DataMissing says that a repair or the scrub has found no good copy of data that still has a name.
	DataMissing bool `json:"data_missing"`
	// Disks are in the order in which they joined.
	Disks []Disk `json:"disks"`

	// widestTable is the most disks that a row of S3's data needs.
	widestTable int
}

// Site is the state of one site. A cluster that has named none has one, with an empty name.
type Site struct {
	Name string `json:"name"`
	// State is "up", "cut_off" while none of its disks answers, or "restoring" while other sites give it back its warm data.
	State string `json:"state"`
	// Disks leaves out those that are drained or lost.
	Disks         int   `json:"disks"`
	DisksUp       int   `json:"disks_up"`
	UsedBytes     int64 `json:"used_bytes"`
	CapacityBytes int64 `json:"capacity_bytes"`
}

// A BlobTable is a replicated table other than the hot one. Its bytes count as hot.
type BlobTable struct {
	Replicas       int `json:"replicas"`
	Rows           int `json:"rows"`
	RowsDegraded   int `json:"rows_degraded"`
	RowsUnwritable int `json:"rows_unwritable"`
	RowsUnreadable int `json:"rows_unreadable"`
}

// Progress is how much copying is left, for repair or for rebalancing.
type Progress struct {
	BytesLeft      int64 `json:"bytes_left"`
	BytesPerSecond int64 `json:"bytes_per_second"`
	// SecondsLeft is null until there is a rate.
	SecondsLeft *int64 `json:"seconds_left"`
}

// Tier is the usage of the hot or the warm tier.
type Tier struct {
	// LogicalBytes counts the data that objects refer to. Data that several objects share counts once.
	LogicalBytes  int64 `json:"logical_bytes"`
	PhysicalBytes int64 `json:"physical_bytes"`
	// DeadBytes counts, like LogicalBytes, the data that waits to be compacted or freed.
	DeadBytes int64 `json:"dead_bytes"`
	// ReplicationFactor is PhysicalBytes over LogicalBytes, or 0 if there are none.
	ReplicationFactor float64 `json:"replication_factor"`
}

// Disk is the state of one disk.
type Disk struct {
	ID      string `json:"id"`
	State   string `json:"state"`
	Site    string `json:"site"`
	Rack    string `json:"rack"`
	Host    string `json:"host"`
	Address string `json:"address"`
	Path    string `json:"path"`
	Weight  uint64 `json:"weight"`
	// Rows counts its slots in the hot table, pending ones aside.
	Rows          int   `json:"rows"`
	UsedBytes     int64 `json:"used_bytes"`
	FreeBytes     int64 `json:"free_bytes"`
	CapacityBytes int64 `json:"capacity_bytes"`
	Tracts        int64 `json:"tracts"`
	// BackupBytes is the part of UsedBytes that is the backup's.
	BackupBytes int64 `json:"backup_bytes"`
	// CopiedBytes is what it has copied from its peers since its server started, the backup aside.
	CopiedBytes int64 `json:"copied_bytes"`
	// LostTracts counts the times since then that it has found no good copy of a tract.
	LostTracts int64 `json:"lost_tracts"`
}
