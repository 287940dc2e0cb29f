package standalone

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/metaserver"
	"github.com/flatstore/flatstore/tractserver"
)

// KnownDisks returns the paths at which a data directory has had disks.
func KnownDisks(dir string) (paths []string, err error) {
	known, err := readRoster(dir)
	for _, disk := range known {
		if !filepath.IsAbs(disk.Path) {
			disk.Path = filepath.Join(dir, disk.Path)
		}
		paths = append(paths, disk.Path)
	}
	home := filepath.Dir(DiskPath(dir, 0))
	files, _ := os.ReadDir(home) // It need not exist.
	for _, file := range files {
		if path := filepath.Join(home, file.Name()); filepath.Ext(path) == ".disk" && !slices.Contains(paths, path) {
			paths = append(paths, path)
		}
	}
	return paths, err
}

// An OrphanedError means that a data directory has no catalog, and that its disks have been used.
type OrphanedError struct {
	Dir, Disk string
}

func (e *OrphanedError) Error() string {
	return fmt.Sprintf("%s has no catalog, and %s belongs to another cluster, or to one whose catalog is lost", e.Dir, e.Disk)
}

// CheckNotOrphaned returns an *OrphanedError where Open would begin a new cluster beside used disks. It writes nothing.
func CheckNotOrphaned(config Config) error {
	if metaserver.Exists(MetaDir(config.Dir)) {
		return nil
	}
	known, err := KnownDisks(config.Dir)
	for _, path := range slices.Concat(config.Disks, known) {
		// Whatever else is wrong with a disk is reported when it is opened.
		if _, err := tractserver.Identify(path); err == nil {
			return &OrphanedError{config.Dir, path}
		}
	}
	return err
}

// Enrol tells a restored data directory where its disks are: those that were found,
// and those that were in the same server, and are not to be formatted if they are missing.
func Enrol(dir string, layout *model.Layout, found []*wire.DiskInventory) (err error) {
	if dir, err = filepath.Abs(dir); err != nil {
		return err
	}
	known, err := readRoster(dir)
	if err != nil {
		return err
	}
	servers := map[string]bool{"": true}
	for _, disk := range found {
		paths, err := storedPaths(dir, []string{disk.Path})
		if err != nil {
			return err
		}
		if err := known.record(dir, disk.Disk, paths[0]); err != nil {
			return err
		}
		member, _ := layout.Member(disk.Disk)
		servers[member.Address] = true
	}
	for _, member := range layout.Disks {
		if servers[member.Address] && member.Path != "" && member.Phase.MayHoldData() && !known.has(member.ID) && known.at(member.Path) == 0 {
			if err := known.record(dir, member.ID, member.Path); err != nil {
				return err
			}
		}
	}
	return nil
}
