package admin

import (
	"context"
	"fmt"

	"github.com/dustin/go-humanize"
	"golang.org/x/sys/unix"

	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
)

const (
	// A disk is nearly full when its free space is less than its capacity divided by this.
	nearlyFullDivisor = 10
	// lowSpillBytes is room for a few dozen slow uploads.
	lowSpillBytes = 32 * model.MaxTractBytes
)

// noteDiskSpace counts a disk as full once it cannot take a whole tract. Every disk has
// a share of the new uploads, so one that is full fails some of them.
func (s *Status) noteDiskSpace(overview *wire.Overview) {
	var full, nearlyFull []wire.DiskReport
	upDisks := 0
	for _, disk := range overview.Disks {
		if disk.State != wire.DiskUp {
			continue
		}
		upDisks++
		switch usage := disk.Usage; {
		case usage.FreeBytes < model.MaxTractBytes:
			full = append(full, disk)
		case usage.FreeBytes < usage.CapacityBytes/nearlyFullDivisor:
			nearlyFull = append(nearlyFull, disk)
		}
	}
	const makeRoom = "add a disk, delete objects and their old versions, or free space on the file system of a disk that is a file"
	switch {
	case len(full) == 0:
	case len(full) == upDisks:
		s.degrade("the disks are full, so uploads are refused with 507: %s", makeRoom)
	default:
		s.degrade("%s full, so some uploads are refused with 507: lower the --weight of its server if that has no other disk, %s", nameDisks(full), makeRoom)
	}
	if len(nearlyFull) > 0 {
		s.note("%s more than %d%% full: %s", nameDisks(nearlyFull), 100-100/nearlyFullDivisor, makeRoom)
	}
}

// nameDisks returns the subject and the verb of a sentence.
func nameDisks(disks []wire.DiskReport) string {
	first := fmt.Sprintf("disk %s (%s)", disks[0].ID, disks[0].Path)
	if len(disks) == 1 {
		return first + " is"
	}
	return fmt.Sprintf("%d disks, %s among them, are", len(disks), first)
}

// noteCatalogSpace lowers health if the catalog's store is low on space. Uploads are refused on the same flag.
func (s *Server) noteCatalogSpace(ctx context.Context, status *Status) error {
	read, err := s.config.CatalogStore.Read(ctx, kv.Query{})
	if read.LowOnSpace {
		status.degrade("the catalog is out of space, so uploads are refused with 507, while deletes still work: free space on the file system of the leading metaserver's --data or, with --catalog, of PostgreSQL")
	}
	return err
}

func (s *Status) noteSpillSpace(dir string) {
	var system unix.Statfs_t
	if err := unix.Statfs(dir, &system); err != nil {
		s.degrade("this gateway cannot use %s, its directory for slow uploads (%v): create it again, or give another --tmp", dir, err)
		return
	}
	switch free := system.Bavail * uint64(system.Bsize); {
	case system.Blocks == 0: // It does not tell.
	case free < model.MaxTractBytes:
		s.degrade("the file system of %s is full, so this gateway refuses slow uploads with 507: free space there, or give another --tmp", dir)
	case free < lowSpillBytes:
		s.note("the file system of %s has only %s left for this gateway's slow uploads: free space there, or give another --tmp", dir, humanize.IBytes(free))
	}
}
