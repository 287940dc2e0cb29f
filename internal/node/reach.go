package node

import (
	"context"
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/rpc"
)

// Reach waits until a leader answers. It gives up only on an error that waiting cannot cure.
func (n *Node) Reach(ctx context.Context) (*model.Layout, error) {
	for warned := false; ; warned = true {
		layout, err := n.View.Refresh(ctx)
		if stranger(err) || !errors.Is(err, base.ErrUnavailable) {
			return layout, err
		}
		if !warned {
			n.log.Warn("waiting for the metaservers", zap.Error(err))
		}
		if !pause(ctx) {
			return nil, ctx.Err()
		}
	}
}

// stranger reports whether a peer has answered, and has another secret or protocol.
func stranger(err error) bool {
	return errors.Is(err, base.ErrWrongSecret) || errors.Is(err, rpc.ErrIncompatible)
}

// pause spaces the attempts to reach other nodes, and reports whether to go on.
func pause(ctx context.Context) bool {
	select {
	case <-time.After(250 * time.Millisecond):
		return true
	case <-ctx.Done():
		return false
	}
}
