// Package standalone assembles a whole cluster in one process: a metaserver, a
// tractserver for each disk, and the object layer, calling each other directly.
package standalone

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/fds"
	"github.com/flatstore/flatstore/internal/catalog"
	"github.com/flatstore/flatstore/internal/objects"
	"github.com/flatstore/flatstore/internal/wire"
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
	// Replicas is the number of copies. The default is 3, or one on each disk if that is less.
	Replicas int
	// MaxDiskBytes caps the space used on each disk. Zero is no cap.
	MaxDiskBytes int64
	Objects      objects.Config
	Logger       *zap.Logger
}

// DiskPath returns the place of a node's nth disk, unless it is told another.
func DiskPath(dir string, n int) string {
	return filepath.Join(dir, "disks", fmt.Sprintf("%d.disk", n))
}

// A Node is a running cluster.
type Node struct {
	Catalog *catalog.Catalog
	Objects *objects.Store

	config Config
	meta   *metaserver.Server
	disks  map[tlt.DiskID]*tractserver.Server
	// problems says why each known disk that is not in disks could not be opened.
	problems map[tlt.DiskID]string
	blobs    *fds.Client

	stop    context.CancelFunc
	stopped sync.WaitGroup
}

// Open starts a node, on new data or old. It must be closed.
func Open(config Config) (_ *Node, err error) {
	config.Logger = cmp.Or(config.Logger, zap.NewNop())
	config.Objects.Logger = config.Logger.Named("objects")
	if config.Dir, err = filepath.Abs(config.Dir); err != nil {
		return nil, err
	}
	spillDir := filepath.Join(config.Dir, "tmp")
	if err := os.MkdirAll(spillDir, 0o700); err != nil {
		return nil, fmt.Errorf("create the data directory: %w", err)
	}
	ctx, stop := context.WithCancel(context.Background())
	n := &Node{config: config, stop: stop, disks: map[tlt.DiskID]*tractserver.Server{}, problems: map[tlt.DiskID]string{}}
	n.meta, err = metaserver.New(ctx, metaserver.Config{Dir: filepath.Join(config.Dir, "meta"), Logger: config.Logger.Named("meta")})
	if err == nil {
		err = n.openDisks(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, n.Close())
	}
	n.blobs = fds.New(n, fds.Options{SpillDir: spillDir, Logger: config.Logger.Named("fds")})
	n.Catalog = catalog.New(n.meta.Store())
	n.Objects = objects.New(n.Catalog, n.blobs, config.Objects)
	n.stopped.Go(func() { n.Objects.Run(ctx) })
	return n, nil
}

// Close stops the node, from the top down.
func (n *Node) Close() error {
	n.stop()
	n.stopped.Wait()
	if n.blobs != nil {
		n.blobs.Close()
	}
	var errs []error
	for _, disk := range n.disks {
		errs = append(errs, disk.Close())
	}
	if n.meta != nil {
		errs = append(errs, n.meta.Close())
	}
	return errors.Join(errs...)
}

// Layout implements wire.Cluster.
func (n *Node) Layout(ctx context.Context) (*wire.Layout, error) { return n.meta.Layout(ctx) }

// TractServer implements wire.Cluster.
func (n *Node) TractServer(disk tlt.DiskID) (wire.TractServer, error) {
	if server := n.disks[disk]; server != nil {
		return server, nil
	}
	return nil, fmt.Errorf("%w: %s", wire.ErrUnavailable, n.problems[disk])
}

// Overview returns the state of the disks and tables.
func (n *Node) Overview(ctx context.Context) (*wire.Overview, error) {
	layout, err := n.Layout(ctx)
	if err != nil {
		return nil, err
	}
	overview := &wire.Overview{Layout: layout, Leader: "local"}
	for _, member := range layout.Disks {
		report := wire.DiskReport{ID: member.ID, State: wire.DiskAway, Problem: n.problems[member.ID]}
		if server := n.disks[member.ID]; server != nil {
			report = server.Report()
		}
		overview.Reports = append(overview.Reports, report)
	}
	return overview, nil
}
