package raftkv

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hashicorp/raft"
)

const catchUpPollInterval = 50 * time.Millisecond

// Leader returns the node that this one believes to lead, or the zero Peer.
func (s *Store) Leader() Peer {
	address, id := s.raft.LeaderWithID()
	return Peer{ID: id, Address: address}
}

// AddVoter brings a node that was opened with Join into the cluster. It must be
// called on the leader. The node gets its vote only once it has caught up, so
// one that cannot be reached never counts towards a majority. After an error it
// is safe to call again.
func (s *Store) AddVoter(ctx context.Context, peer Peer) error {
	if !s.networked {
		return errors.New("a store without a transport cannot have peers")
	}
	if peer.ID == s.self.ID {
		return fmt.Errorf("node %q cannot add itself", peer.ID)
	}
	s.closeMutex.RLock()
	defer s.closeMutex.RUnlock()
	if s.ctx.Err() != nil {
		return errClosed
	}
	if !slices.Contains(s.voters(), s.self) {
		// The node began without a transport, or at another address.
		if err := s.raft.AddVoter(s.self.ID, s.self.Address, 0, 0).Error(); err != nil {
			return s.raftError(err)
		}
	}
	if err := s.raft.AddNonvoter(peer.ID, peer.Address, 0, 0).Error(); err != nil {
		return s.raftError(err)
	}
	if err := s.awaitCatchUp(ctx, peer); err != nil {
		return fmt.Errorf("waiting for node %q to catch up: %w", peer.ID, err)
	}
	s.sole.Store(false)
	return s.raftError(s.raft.AddVoter(peer.ID, peer.Address, 0, 0).Error())
}

// awaitCatchUp waits until the peer is at most one poll behind this node.
func (s *Store) awaitCatchUp(ctx context.Context, peer Peer) error {
	for {
		if err := s.confirmations.call(ctx, nil).err; err != nil {
			return err
		}
		applied, err := s.snapshots.describe()
		if err != nil {
			return err
		}
		select {
		case <-time.After(catchUpPollInterval):
		case <-ctx.Done():
			return ctx.Err()
		}
		if s.probe(peer, s.ledTerm.Load(), position{index: applied.Index, term: applied.Term}) {
			return nil
		}
	}
}

func (s *Store) members() []raft.Server { return s.raft.GetConfiguration().Configuration().Servers }

func (s *Store) voters() []Peer {
	var voters []Peer
	for _, member := range s.members() {
		if member.Suffrage == raft.Voter {
			voters = append(voters, Peer{member.ID, member.Address})
		}
	}
	return voters
}
