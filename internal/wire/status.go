package wire

import "github.com/flatstore/flatstore/tlt"

// A DiskState says what a disk is good for.
type DiskState string

// The values appear in the admin API.
const (
	// DiskUp disks serve their rows.
	DiskUp DiskState = "up"
	// DiskAway disks cannot be reached.
	DiskAway DiskState = "away"
	// DiskFailed disks have had a write or a flush fail, and take no more.
	DiskFailed DiskState = "failed"
)

// A DiskReport is what a tractserver says of its disk.
type DiskReport struct {
	ID    tlt.DiskID
	State DiskState
	// Problem says, for people, what is wrong with the disk.
	Problem                             string
	CapacityBytes, UsedBytes, FreeBytes int64
	Tracts                              int64
}

// An Overview is the state of a cluster's disks and tables.
type Overview struct {
	Layout *Layout
	// Leader is the address of the metaserver that leads.
	Leader string
	// Reports has one for each of the layout's disks, in order.
	Reports []DiskReport
}
