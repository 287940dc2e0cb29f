package node

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
)

// A node tells the leader which release it runs every announceEvery, and waits out an election for the answer.
const announceEvery, announceTimeout = time.Second, 10 * time.Second

// An announcer holds the node's description of itself, which it sends to the leader.
type announcer struct {
	mu   sync.Mutex
	self wire.Server
	// changed asks for an announcement ahead of its time.
	changed chan struct{}
	// followed is the highest format that the node has acted on.
	followed atomic.Int64
}

func (a *announcer) addRole(role wire.Role) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !slices.Contains(a.self.Roles, role) {
		a.self.Roles = append(slices.Clone(a.self.Roles), role)
	}
	select {
	case a.changed <- struct{}{}:
	default:
	}
}

func (a *announcer) server() wire.Server {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.self
}

func (n *Node) startAnnouncing() {
	n.announcer.changed = make(chan struct{}, 1)
	n.announcer.self = wire.Server{
		Run: 1 + rand.N[model.RunID](math.MaxUint64), Address: n.config.Address, Name: cmp.Or(n.config.Address, n.config.Name),
		Release: n.config.Release, Format: model.NewestFormat, HoldsFormat: n.config.HoldFormat,
	}
	n.Go(func(ctx context.Context) error {
		for ticks := time.Tick(announceEvery); ; {
			select {
			case <-ticks:
			case <-n.announcer.changed:
			case <-ctx.Done():
				return nil
			}
			// Whatever keeps it from the leader is reported by the parts that have work to do.
			if err := n.announce(ctx); err != nil && ctx.Err() == nil {
				n.log.Debug("cannot tell the leader which release this is", zap.Error(err))
			}
		}
	})
}

func (n *Node) announce(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, announceTimeout)
	defer cancel()
	self := n.announcer.server()
	self.Concerns = n.Concerns()
	state, err := n.View.Metaserver().Announce(ctx, self)
	if err != nil {
		return err
	}
	if state.Due && n.catalogStore.InDatabase() {
		return n.RaiseFormat(ctx)
	}
	return n.followFormat(state.Format)
}
