package standalone

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
	"github.com/flatstore/flatstore/tractserver"
)

const defaultReplicas = 3

func (n *Node) openDisks(ctx context.Context) error {
	layout, err := n.meta.Layout(ctx)
	if err != nil {
		return err
	}
	paths, err := n.storedPaths(n.config.Disks)
	if err != nil {
		return err
	}
	if hot := layout.Table(tlt.Hot); hot == nil {
		err = n.form(ctx, layout.Cluster, paths)
	} else if n.config.Replicas != 0 && n.config.Replicas != hot.Width {
		err = fmt.Errorf("this store keeps %d copies, not %d", hot.Width, n.config.Replicas)
	} else {
		err = n.reopen(layout, paths)
	}
	if err != nil {
		return err
	}
	if layout, err = n.meta.Layout(ctx); err != nil {
		return err
	}
	hot := layout.Table(tlt.Hot)
	if hot.Width == 2 {
		n.config.Logger.Warn("with two copies, writes stop while either of their disks is down")
	}
	for id, server := range n.disks {
		if err := server.Adopt(hot.Share(id)); err != nil {
			return fmt.Errorf("disk %s: %w", id, err)
		}
	}
	return nil
}

// form starts a new cluster on the disks.
func (n *Node) form(ctx context.Context, cluster wire.ClusterID, paths []string) error {
	if len(paths) == 0 {
		paths = []string{DiskPath("", 0)}
	}
	replicas := cmp.Or(n.config.Replicas, min(defaultReplicas, len(paths)))
	if replicas > len(paths) {
		return fmt.Errorf("%d copies need %d disks, and there are %d", replicas, replicas, len(paths))
	}
	var members []wire.Member
	for _, path := range paths {
		report, err := n.open(cluster, path, 0)
		if err != nil {
			return err
		}
		members = append(members, wire.Member{Disk: tlt.Disk{ID: report.ID, Weight: uint64(max(report.CapacityBytes, 1))}, Path: path})
	}
	return n.meta.Form(ctx, members, replicas)
}

// reopen looks for the known disks, at their old paths and at any new ones.
func (n *Node) reopen(layout *wire.Layout, paths []string) error {
	for _, member := range layout.Disks {
		paths = slices.DeleteFunc(paths, func(path string) bool { return path == member.Path })
		if _, err := n.open(layout.Cluster, member.Path, member.ID); errors.Is(err, tractserver.ErrMissing) {
			n.problems[member.ID] = err.Error()
		} else if err != nil {
			return err
		}
	}
	for _, path := range paths {
		if _, err := n.open(layout.Cluster, path, layout.Disks[0].ID); err != nil {
			return fmt.Errorf("%s is not one of this store's %d disks: %w", path, len(layout.Disks), err)
		}
	}
	for id, problem := range n.problems {
		if n.disks[id] == nil {
			n.config.Logger.Warn("starting without a disk", zap.Stringer("disk", id), zap.String("problem", problem))
		}
	}
	return nil
}

func (n *Node) open(cluster wire.ClusterID, path string, known tlt.DiskID) (wire.DiskReport, error) {
	if !filepath.IsAbs(path) {
		path = filepath.Join(n.config.Dir, path)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); known == 0 && err != nil {
			return wire.DiskReport{}, err
		}
	}
	server, err := tractserver.New(tractserver.Config{
		Path: path, Cluster: cluster, Known: known, MaxBytes: n.config.MaxDiskBytes, Logger: n.config.Logger.Named("disk"),
	})
	if err != nil {
		return wire.DiskReport{}, err
	}
	report := server.Report()
	if n.disks[report.ID] != nil {
		return report, errors.Join(fmt.Errorf("%s is a copy of disk %s, which is open already", path, report.ID), server.Close())
	}
	n.disks[report.ID] = server
	return report, nil
}

// storedPaths makes paths absolute or, within the data directory, relative to
// it, so that the directory can be moved.
func (n *Node) storedPaths(paths []string) ([]string, error) {
	stored := make([]string, len(paths))
	for i, path := range paths {
		absolute, err := filepath.Abs(path)
		if err != nil {
			return nil, err
		}
		stored[i] = absolute
		if relative, err := filepath.Rel(n.config.Dir, absolute); err == nil && filepath.IsLocal(relative) {
			stored[i] = relative
		}
	}
	return stored, nil
}
