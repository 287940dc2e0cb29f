package node

import (
	"context"

	"go.uber.org/zap"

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
	config.Cluster, config.Address = n.View, n.config.Address
	config.RepairMemory, config.Logger = n.repairMemory, n.log.Named("disk")
	// Whatever the disk remembers, it starts from a layout that is fresh.
	layout, err := n.Reach(ctx)
	if err != nil {
		return Disk{}, err
	}
	if err := n.witnesses.release(config.Path); err != nil {
		return Disk{}, err
	}
	server, err := tractserver.New(ctx, config, layout)
	if err != nil {
		return Disk{}, err
	}
	refused, closeServer := make(chan struct{}), n.witnesses.add(server)
	var closeErr error
	n.onClose(func() error { return closeErr })
	n.Go(func(ctx context.Context) error {
		err := server.Run(ctx)
		if closeErr = closeServer(); err != nil {
			n.log.Error("the cluster has turned a disk away", zap.Error(err))
			close(refused)
		}
		return nil
	})
	return Disk{ID: server.ID(), Refused: refused}, nil
}
