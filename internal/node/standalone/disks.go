package standalone

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/node"
	"github.com/flatstore/flatstore/tlt"
)

// statPatience is how long the start waits to learn whether two paths are one disk.
const statPatience = 2 * time.Second

// disks opens a node's disks. A path where a disk has been is never formatted
// while the cluster still counts on that disk.
type disks struct {
	node   *node.Node
	config Config

	// mu guards the rest, since a disk that was absent may be added at any time.
	mu     sync.Mutex
	roster roster
	open   []tlt.DiskID
}

// openDisks returns those that are open. The others are taken in when they can be.
func openDisks(ctx context.Context, parts *node.Node, config Config, layout *model.Layout) ([]tlt.DiskID, error) {
	wanted, err := storedPaths(config.Dir, config.Disks)
	if err != nil {
		return nil, err
	}
	d := &disks{node: parts, config: config}
	if d.roster, err = readRoster(config.Dir); err != nil {
		return nil, err
	}
	first := DiskPath("", 0)
	if len(wanted) == 0 && (len(layout.Disks) == 0 || (len(d.roster) == 1 && d.roster[0].Path == first)) {
		wanted = []string{first}
	}
	places, err := d.places(wanted, layout)
	if err != nil {
		return nil, err
	}
	absent, err := parts.AddDisks(ctx, places, d.note)
	if err != nil {
		return nil, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.open) == 0 && len(layout.Disks) == 0 {
		return nil, absent
	}
	return slices.Clone(d.open), d.checkRest(layout)
}

// places returns the paths that the operator gave, in order, and then those that were not named again.
func (d *disks) places(wanted []string, layout *model.Layout) ([]node.Place, error) {
	counted, paths := d.roster.counted(layout), slices.Clone(wanted)
	for _, known := range counted {
		renamed := func(path string) bool { return sameFile(d.resolve(path), d.resolve(known.Path)) }
		if !slices.Contains(paths, known.Path) && !slices.ContainsFunc(wanted, renamed) {
			paths = append(paths, known.Path)
		}
	}
	places := make([]node.Place, len(paths))
	for i, path := range paths {
		config := d.config.Disk
		config.Path, config.Label, config.Known, config.Existing = d.resolve(path), path, counted.at(path), d.roster.at(path) != 0
		if !filepath.IsAbs(path) && !config.Existing {
			if err := os.MkdirAll(filepath.Dir(config.Path), 0o700); err != nil {
				return nil, err
			}
		}
		places[i] = node.Place{Config: config, OnlyKnown: i >= len(wanted)}
	}
	return places, nil
}

// note takes a disk that has opened.
func (d *disks) note(place node.Place, disk node.Disk) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.open, d.roster = append(d.open, disk.ID), d.roster.counted(d.node.View.Layout())
	return d.roster.record(d.config.Dir, disk.ID, place.Label)
}

// resolve undoes storedPaths.
func (d *disks) resolve(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(d.config.Dir, path)
}

// sameFile tells that /dev/sdb and a link in /dev/disk/by-id are one disk. If a file system hangs, it says no.
func sameFile(a, b string) bool {
	same := make(chan bool, 1)
	go func() {
		infoA, errA := os.Stat(a)
		infoB, errB := os.Stat(b)
		same <- errA == nil && errB == nil && os.SameFile(infoA, infoB)
	}()
	select {
	case answer := <-same:
		return answer
	case <-time.After(statPatience):
		return false
	}
}

// checkRest accounts for the members that are not open here.
func (d *disks) checkRest(layout *model.Layout) error {
	for _, member := range layout.Disks {
		switch {
		case !member.Phase.MayHoldData() || slices.Contains(d.open, member.ID):
		case d.roster.has(member.ID) || member.Address == "":
			d.config.Cluster.Logger.Warn("starting without a disk; if it is gone for good, run `flatstore disk lost` with its id",
				zap.Stringer("disk", member.ID), zap.String("path", member.Path))
		case d.config.Cluster.Listener == nil:
			return fmt.Errorf("disk %s is served by %s, so this server needs --cluster-listen", member.ID, member.Address)
		}
	}
	return nil
}

// storedPaths makes paths absolute or, within the data directory, relative to
// it, so that the directory can be moved.
func storedPaths(dir string, paths []string) ([]string, error) {
	stored := make([]string, len(paths))
	for i, path := range paths {
		absolute, err := filepath.Abs(path)
		if err != nil {
			return nil, err
		}
		stored[i] = absolute
		if relative, err := filepath.Rel(dir, absolute); err == nil && filepath.IsLocal(relative) {
			stored[i] = relative
		}
	}
	return stored, nil
}
