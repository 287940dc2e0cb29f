package node

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/clock"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
	"github.com/flatstore/flatstore/tractserver"
)

// A Disk is a tractserver of this node.
type Disk struct {
	ID tlt.DiskID
	// Refused is closed if the cluster turns the disk away while it runs. It is then closed.
	Refused <-chan struct{}
}

// AddDisk starts a tractserver. The node fills in its way to the cluster.
func (n *Node) AddDisk(ctx context.Context, config tractserver.Config) (Disk, error) {
	// Whatever the disk remembers, it starts from a layout that is fresh.
	layout, err := n.Reach(ctx)
	if err != nil {
		return Disk{}, err
	}
	return n.startDisk(ctx, n.completeConfig(config, layout), layout)
}

// completeConfig fills in what the node and the cluster know of a disk.
func (n *Node) completeConfig(config tractserver.Config, layout *model.Layout) tractserver.Config {
	config.Cluster, config.Address = n.View, n.config.Address
	config.RepairMemory, config.Logger = n.repairMemory, n.log.Named("disk")
	// Where there has been a disk, a file that is missing may only be unmounted. A new one
	// would fill the wrong file system. Containers change their names, and hosts their addresses.
	config.Existing = config.Existing || slices.ContainsFunc(layout.Disks, func(member model.Member) bool {
		return member.Path == cmp.Or(config.Label, config.Path) && (member.Domain.Host == config.Domain.Host || member.Address == config.Address)
	})
	if member, _ := layout.Member(config.Known); !member.Phase.MayHoldData() {
		config.Known, config.Existing = 0, true
	}
	return config
}

func (n *Node) startDisk(ctx context.Context, config tractserver.Config, layout *model.Layout) (Disk, error) {
	n.announcer.addRole(wire.RoleTractserver)
	server, err := n.openDisk(ctx, config, layout)
	if err != nil {
		return Disk{}, err
	}
	refused, closeServer := make(chan struct{}), n.restoreSources.add(server)
	var closeErr error
	n.onClose(func() error { return closeErr })
	n.Go(func(ctx context.Context) error {
		err := server.Run(ctx)
		closeErr = n.ignoreHang(closeServer())
		if err != nil {
			n.log.Error("the cluster has turned a disk away", zap.Error(err))
			close(refused)
		}
		return nil
	})
	return Disk{ID: server.ID(), Refused: refused}, nil
}

// openDisk waits while the metaservers of other processes have an old catalog, since the restore that mends it needs the disk.
func (n *Node) openDisk(ctx context.Context, config tractserver.Config, layout *model.Layout) (*tractserver.Server, error) {
	for {
		if err := n.restoreSources.release(config.Path); err != nil {
			return nil, err
		}
		server, err := tractserver.New(ctx, config, layout)
		if !errors.Is(err, base.ErrOldCatalog) || n.meta != nil {
			return server, err
		}
		n.log.Error("waiting for a catalog that is up to date", zap.Error(err))
		n.expect(config)
		if layout, err = n.awaitOtherCatalog(ctx); err != nil {
			return nil, err
		}
	}
}

// awaitOtherCatalog waits for a leader that does not know its store to be old.
func (n *Node) awaitOtherCatalog(ctx context.Context) (*model.Layout, error) {
	for clock.Sleep(ctx, retryEvery) == nil {
		overview, err := n.View.Metaserver().Overview(ctx)
		if err == nil && overview.OldCatalog == "" {
			return n.Reach(ctx)
		}
	}
	return nil, ctx.Err()
}

// ignoreHang filters the error of closing a disk. A disk that hangs loses nothing by not being closed.
func (n *Node) ignoreHang(err error) error {
	if _, hung := errors.AsType[*tractserver.HungError](err); hung {
		n.log.Warn("a disk hangs and cannot be closed; the system may keep this process until the device answers", zap.Error(err))
		return nil
	}
	return err
}
