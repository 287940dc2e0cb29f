package node

import (
	"context"
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/clock"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/rpc"
)

// retryEvery spaces the attempts to reach other nodes.
const retryEvery = 250 * time.Millisecond

// Reach waits until a leader answers. It gives up only on an error that waiting cannot cure.
func (n *Node) Reach(ctx context.Context) (*model.Layout, error) {
	for warned := false; ; warned = true {
		layout, err := n.View.Refresh(ctx)
		if isIncompatiblePeer(err) || !errors.Is(err, base.ErrUnavailable) {
			return layout, err
		}
		if !warned {
			n.log.Warn("waiting for the metaservers", zap.Error(err))
		}
		if err := clock.Sleep(ctx, retryEvery); err != nil {
			return nil, err
		}
	}
}

// ReachCatalog waits until the catalog answers, and is known to be the cluster's.
// It gives up only on an error that waiting cannot cure.
func (n *Node) ReachCatalog(ctx context.Context) error {
	for warned := false; ; warned = true {
		layout, err := n.Reach(ctx)
		if err != nil {
			return err
		}
		err = n.catalogStore.Check(ctx, layout)
		if !errors.Is(err, base.ErrUnavailable) {
			return err
		}
		if !warned {
			n.log.Warn("waiting for the catalog", zap.Error(err))
		}
		if err := clock.Sleep(ctx, retryEvery); err != nil {
			return err
		}
	}
}

// isIncompatiblePeer reports whether a peer has answered, and has another secret or protocol.
func isIncompatiblePeer(err error) bool {
	return errors.Is(err, base.ErrWrongSecret) || errors.Is(err, rpc.ErrIncompatible)
}
