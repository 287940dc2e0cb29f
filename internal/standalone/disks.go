package standalone

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/node"
	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
	"github.com/flatstore/flatstore/tractserver"
)

// disks opens a node's disks. A path where a disk has been is never formatted
// while the cluster still counts on that disk: it may only be unmounted, and a
// new file there would fill the wrong file system.
type disks struct {
	node   *node.Node
	config Config
	// wanted are the paths that the operator gave, as the roster keeps them.
	wanted []string
	roster roster
	open   []tlt.DiskID
}

func openDisks(ctx context.Context, parts *node.Node, config Config, layout *wire.Layout) (_ *disks, err error) {
	d := &disks{node: parts, config: config}
	if d.wanted, err = storedPaths(config.Dir, config.Disks); err != nil {
		return nil, err
	}
	if d.roster, err = readRoster(config.Dir); err != nil {
		return nil, err
	}
	first := DiskPath("", 0)
	if len(d.wanted) == 0 && (len(layout.Disks) == 0 || (len(d.roster) == 1 && d.roster[0].Path == first)) {
		d.wanted = []string{first}
	}
	d.roster = d.roster.counted(layout)
	// In the order given, and then those that were not named again.
	paths := slices.Clone(d.wanted)
	for _, known := range d.roster {
		renamed := slices.ContainsFunc(d.wanted, func(path string) bool { return sameFile(d.resolve(path), d.resolve(known.Path)) })
		if !renamed && !slices.Contains(paths, known.Path) {
			paths = append(paths, known.Path)
		}
	}
	before := slices.Clone(d.roster)
	for _, path := range paths {
		if err := d.openPath(ctx, path, before.at(path)); err != nil {
			return nil, err
		}
	}
	return d, d.checkRest(layout)
}

func (d *disks) openPath(ctx context.Context, path string, known tlt.DiskID) error {
	config := d.config.Disk
	config.Path, config.Label, config.Known = d.resolve(path), path, known
	if !filepath.IsAbs(path) && known == 0 {
		if err := os.MkdirAll(filepath.Dir(config.Path), 0o700); err != nil {
			return err
		}
	}
	disk, err := d.node.AddDisk(ctx, config)
	if (known != 0 && errors.Is(err, tractserver.ErrMissing)) || errors.Is(err, tractserver.ErrDeclaredLost) {
		d.config.Cluster.Logger.Warn("nothing is opened at a disk's path", zap.Error(err))
		return nil
	} else if err != nil {
		return err
	}
	d.open = append(d.open, disk.ID)
	return d.roster.record(d.config.Dir, disk.ID, path)
}

// resolve undoes storedPaths.
func (d *disks) resolve(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(d.config.Dir, path)
}

// sameFile tells that /dev/sdb and a link in /dev/disk/by-id are one disk.
func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

// checkRest accounts for the members that are not open here.
func (d *disks) checkRest(layout *wire.Layout) error {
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

// replaceLost makes a new disk at a wanted path once the operator has given up the one that is missing there.
func (d *disks) replaceLost(ctx context.Context) error {
	missing := func(known knownDisk) bool { return !slices.Contains(d.open, known.ID) }
	for slices.ContainsFunc(d.roster, missing) {
		select {
		case <-time.After(500 * time.Millisecond):
		case <-ctx.Done():
			return nil
		}
		layout, err := d.node.Reach(ctx)
		if err != nil {
			return err
		}
		before := d.roster
		d.roster = before.counted(layout)
		for _, known := range before {
			if missing(known) && d.roster.at(known.Path) == 0 && slices.Contains(d.wanted, known.Path) {
				if err := d.openPath(ctx, known.Path, 0); err != nil {
					d.config.Cluster.Logger.Warn("cannot make a new disk in the place of a lost one", zap.Error(err))
				}
			}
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
