// Package standalone assembles `flatstore serve`: a metaserver, a tractserver for
// each disk and the object layer, in one process and one data directory.
package standalone

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/meta/raftkv"
	"github.com/flatstore/flatstore/internal/node"
	"github.com/flatstore/flatstore/internal/object/objects"
	"github.com/flatstore/flatstore/internal/object/warm"
	"github.com/flatstore/flatstore/metaserver"
	"github.com/flatstore/flatstore/tlt"
	"github.com/flatstore/flatstore/tractserver"
)

// Config describes a node.
type Config struct {
	// Dir holds the catalog and, by default, one disk.
	Dir string
	// Disks are block devices or files. Those that the node has had before need
	// not be named again.
	Disks []string
	// Disk has the settings of them all.
	Disk tractserver.Config
	// Replicas is the number of copies. The default is 3, or one on each disk while there are fewer.
	Replicas int
	// Meta has the metaserver's time limits.
	Meta    metaserver.Config
	Objects objects.Config
	Warm    warm.Config
	Secrets node.Secrets
	// CacheBytes bounds the cache of blob data.
	CacheBytes int64

	// Cluster has the logger and, if other servers may join, the port for them.
	Cluster node.Config
}

// DiskPath returns the place of a node's nth disk, unless it is told another.
func DiskPath(dir string, n int) string {
	return filepath.Join(dir, "disks", fmt.Sprintf("%d.disk", n))
}

// MetaDir returns the place of the metaserver's files in a data directory.
func MetaDir(dir string) string { return filepath.Join(dir, "meta") }

// Open starts a node, on new data or old, and returns once it can store objects
// if it is alone. It must be closed.
func Open(ctx context.Context, config Config) (_ *node.Node, err error) {
	config.Cluster.Logger = cmp.Or(config.Cluster.Logger, zap.NewNop())
	if config.Dir, err = filepath.Abs(config.Dir); err != nil {
		return nil, err
	}
	if !raftkv.ExistsIn(config.Meta.Files, MetaDir(config.Dir)) {
		if disks := max(1, len(config.Disks)); config.Replicas > disks {
			return nil, fmt.Errorf("%d copies need %d disks, and there are %d", config.Replicas, config.Replicas, disks)
		}
	}
	spillDir := filepath.Join(config.Dir, "tmp")
	if err := os.MkdirAll(spillDir, 0o700); err != nil {
		return nil, fmt.Errorf("create the data directory: %w", err)
	}
	config.Meta.Dir, config.Meta.Replicas, config.Meta.Standalone = MetaDir(config.Dir), config.Replicas, true
	config.Cluster.Metaserver = &config.Meta
	n, err := node.Open(ctx, config.Cluster)
	if err != nil {
		return nil, err
	}
	err = start(ctx, n, config)
	// With an old copy of its own catalog it serves nothing, but stays up so that the copy can be exported.
	if old := errors.Is(err, base.ErrOldCatalog) && config.Cluster.Catalog == ""; err != nil && !old {
		return nil, errors.Join(err, n.Close())
	}
	n.StartObjects(config.Objects, config.Warm, config.Secrets, writeonce.Options{SpillDir: spillDir, CacheBytes: config.CacheBytes, Here: config.Disk.Domain})
	return n, nil
}

func start(ctx context.Context, n *node.Node, config Config) error {
	layout, err := n.Reach(ctx)
	if err != nil {
		return err
	}
	disks, err := openDisks(ctx, n, config, layout)
	if err != nil {
		return err
	}
	// Only now, so that the disks join together.
	n.Lead()
	if layout, err = awaitDisks(ctx, n, disks); err != nil {
		return err
	}
	if config.Replicas != 0 {
		if err := n.View.Metaserver().Execute(ctx, wire.Command{Kind: wire.SetReplicas, Replicas: config.Replicas}); err != nil {
			return fmt.Errorf("--replicas %d: %w", config.Replicas, err)
		}
	}
	if min(cmp.Or(config.Replicas, layout.Replicas), len(layout.Holders())) == 2 {
		config.Cluster.Logger.Warn("with two copies, writes stop while either of their disks is down")
	}
	if err := n.ReachCatalog(ctx); err != nil || config.Cluster.Listener != nil || config.Cluster.HoldFormat {
		return err
	}
	// No other server can reach this one, so none of an older release can be left.
	return n.RaiseFormat(ctx)
}

// awaitDisks waits until the disks have joined. One that cannot is named by `status`.
func awaitDisks(ctx context.Context, n *node.Node, disks []tlt.DiskID) (*model.Layout, error) {
	for deadline := time.Now().Add(10 * time.Second); ; time.Sleep(2 * time.Millisecond) {
		layout, err := n.Reach(ctx)
		if err != nil || time.Now().After(deadline) {
			return layout, err
		}
		joined := layout.Table(tlt.Hot) != nil
		for _, disk := range disks {
			_, member := layout.Member(disk)
			joined = joined && member
		}
		if joined {
			return layout, nil
		}
	}
}
