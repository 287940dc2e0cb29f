package metaserver

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"

	"github.com/hashicorp/raft"
	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/meta/raftkv"
)

// storeConfig configures the Raft store, and picks a new node's ID. Founders
// use their addresses, which all of them know. A node that joins takes a random
// ID: a wiped directory has forgotten its votes, so it must not be mistaken for
// the node that cast them.
func storeConfig(config Config, log *zap.Logger) raftkv.Config {
	store := raftkv.Config{Dir: config.Dir, Files: config.Files, Logger: log, Transport: config.Transport, ElectionTimeout: electionTimeout, StallTimeout: config.StallTimeout}
	switch {
	case raftkv.ExistsIn(config.Files, config.Dir):
	case config.Join:
		store.Join, store.NodeID = true, raft.ServerID(rand.Text())
	case len(config.Founders) > 0:
		store.NodeID = raft.ServerID(config.Transport.LocalAddr())
		for _, address := range config.Founders {
			store.Peers = append(store.Peers, raftkv.Peer{ID: raft.ServerID(address), Address: raft.ServerAddress(address)})
		}
	}
	store.MemoryBytes = config.MemoryBytes
	return store
}

func addresses(peers []raftkv.Peer) (all []string) {
	for _, peer := range peers {
		all = append(all, string(peer.Address))
	}
	return all
}

func (s *service) addVoter(ctx context.Context, node, address string) error {
	if node == "" || address == "" || address == string(s.store.Self().Address) {
		return fmt.Errorf("%w: a metaserver needs a name, and an address of its own", base.ErrRefused)
	}
	if err := s.store.AddVoter(ctx, raftkv.Peer{ID: raft.ServerID(node), Address: raft.ServerAddress(address)}); err != nil {
		return fmt.Errorf("add the metaserver at %s: %w", address, err)
	}
	s.log.Info("a metaserver has joined", zap.String("address", address))
	return nil
}

func (s *service) removeVoter(ctx context.Context, address string) error {
	voters := addresses(s.store.Voters())
	err := s.store.Remove(ctx, raft.ServerAddress(address))
	switch refused := errors.Is(err, base.ErrRefused); {
	case refused && !slices.Contains(voters, address):
		return fmt.Errorf("%w: no metaserver is at %s; they are at %v", base.ErrRefused, address, voters)
	case refused && len(voters) == 1:
		return fmt.Errorf("%w: %s is the only metaserver", base.ErrRefused, address)
	case err != nil:
		return fmt.Errorf("remove the metaserver at %s: %w", address, err)
	}
	s.log.Info("a metaserver has been removed", zap.String("address", address))
	return nil
}

// addVoters adds the metaservers and their health problems to an overview.
func (s *service) addVoters(overview *wire.Overview) {
	overview.Leader, overview.Metaservers = string(s.store.Leader().Address), addresses(s.store.Voters())
	overview.Silent = addresses(s.store.Silent())
	for _, trouble := range s.store.Troubles() {
		who := "the metaserver at " + trouble.Address
		if s.config.Transport == nil {
			who = "the metaserver in " + s.config.Dir
		}
		text := fmt.Sprintf("%s needs attention. %s %s", who, trouble.Cause, trouble.Advice)
		overview.Concerns = append(overview.Concerns, wire.Concern{Text: text, Degraded: !trouble.Warning})
	}
}
