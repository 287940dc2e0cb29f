package raftkv

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/clock"
)

const catchUpPollInterval = 50 * time.Millisecond

// Leader returns the node that this one believes to lead, or the zero Peer.
func (s *Store) Leader() Peer {
	address, id := s.raft.LeaderWithID()
	return Peer{ID: id, Address: address}
}

// Self returns this node.
func (s *Store) Self() Peer { return s.self }

// Voters returns the nodes that vote, as far as this one knows.
func (s *Store) Voters() []Peer {
	voters := s.voters()
	for i := range voters {
		if voters[i].ID == s.self.ID {
			voters[i] = s.self
		}
	}
	return voters
}

// Founded reports whether this node has seen its cluster elect a leader.
func (s *Store) Founded() bool { return s.raft.LastIndex() > 1 }

// Remove takes the node at an address out of the cluster, even one that never got
// its vote. It must be called on the leader, and is refused unless a majority of
// the other voters answer.
func (s *Store) Remove(ctx context.Context, address raft.ServerAddress) error {
	if err := s.confirmations.call(ctx, nil).err; err != nil {
		return err
	}
	if err := s.enter(); err != nil {
		return err
	}
	defer s.leave()
	s.removing.Lock()
	defer s.removing.Unlock()
	leaving, ok := s.memberAt(address)
	if !ok {
		return fmt.Errorf("%w: no node is at %s", base.ErrRefused, address)
	}
	var staying, alive int
	for _, voter := range s.Voters() {
		if voter.ID == leaving {
			continue
		}
		staying++
		if voter == s.self || s.canFollow(voter) {
			alive++
		}
	}
	if 2*alive <= staying {
		return fmt.Errorf("%w: only %d of the %d others answer, which would be no majority", base.ErrRefused, alive, staying)
	}
	return s.remove(leaving)
}

// canFollow reports whether a voter answers, and does not say that it is stuck.
func (s *Store) canFollow(voter Peer) bool {
	answers := s.probe(voter, s.ledTerm.Load(), position{})
	f, _ := s.follower(voter.ID)
	return answers && f.condition().Severity != stuck
}

// memberAt returns the member at an address. It goes by this node's current
// address, and by the addresses that the log has for the others.
func (s *Store) memberAt(address raft.ServerAddress) (raft.ServerID, bool) {
	if address == s.self.Address {
		return s.self.ID, true
	}
	for _, member := range s.members() {
		if member.Address == address && member.ID != s.self.ID {
			return member.ID, true
		}
	}
	return "", false
}

func (s *Store) remove(id raft.ServerID) error {
	return s.change(func(timeout time.Duration) raft.IndexFuture { return s.raft.RemoveServer(id, 0, timeout) })
}

func (s *Store) add(peer Peer, as func(raft.ServerID, raft.ServerAddress, uint64, time.Duration) raft.IndexFuture) error {
	return s.change(func(timeout time.Duration) raft.IndexFuture { return as(peer.ID, peer.Address, 0, timeout) })
}

// change makes a change of membership, and waits up to the stall timeout. Raft
// has half of that time to start it, so that no change starts after its caller
// has given up.
func (s *Store) change(submit func(timeout time.Duration) raft.IndexFuture) error {
	done := make(chan error, 1)
	s.changes.Go(func() { done <- submit(s.stallTimeout / 2).Error() })
	select {
	case err := <-done:
		return s.raftError(err)
	case <-time.After(s.stallTimeout):
		return s.interrupted()
	}
}

// AddVoter brings a node that was opened with Join into the cluster, in the place
// of any other at its address, or follows a voter to a new address. It must be
// called on the leader. The node gets its vote only once it has caught up, so
// one that cannot be reached never counts towards a majority. After an error it
// is safe to call again.
func (s *Store) AddVoter(ctx context.Context, peer Peer) error {
	if !s.networked {
		return errors.New("a store without a transport cannot have peers")
	}
	if peer.ID == s.self.ID || peer.Address == s.self.Address {
		return fmt.Errorf("node %q cannot add itself, nor another at its address", s.self.ID)
	}
	if err := s.enter(); err != nil {
		return err
	}
	defer s.leave()
	if !slices.Contains(s.voters(), s.self) {
		// The node began without a transport, or at another address.
		if err := s.add(s.self, s.raft.AddVoter); err != nil {
			return err
		}
	}
	// A node that has moved is removed and added again, because hashicorp/raft reads a peer's address without
	// a lock while it changes that in place. This leader has a majority without it, since it cannot reach it.
	for _, member := range s.members() {
		if member.ID != s.self.ID && (member.ID == peer.ID) != (member.Address == peer.Address) {
			if err := s.remove(member.ID); err != nil {
				return err
			}
		}
	}
	if err := s.add(peer, s.raft.AddNonvoter); err != nil {
		return err
	}
	if err := s.awaitCatchUp(ctx, peer); err != nil {
		return fmt.Errorf("waiting for node %q to catch up: %w", peer.ID, err)
	}
	s.sole.Store(false)
	return s.add(peer, s.raft.AddVoter)
}

// awaitCatchUp waits until the peer is at most one poll behind this node.
func (s *Store) awaitCatchUp(ctx context.Context, peer Peer) error {
	for {
		if err := s.confirmations.call(ctx, nil).err; err != nil {
			return err
		}
		applied, err := fromDisk(s, s.machine.db.position)
		if err != nil {
			return err
		}
		if err := clock.Sleep(ctx, catchUpPollInterval); err != nil {
			return err
		}
		if s.probe(peer, s.ledTerm.Load(), applied) {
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
