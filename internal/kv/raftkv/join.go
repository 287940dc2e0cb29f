package raftkv

import (
	"context"
	"errors"
	"slices"

	"github.com/hashicorp/raft"
	"go.uber.org/zap"
)

// votedMark is set in the log's file once the node has had a vote. It tells a
// node that was removed from one that has yet to be added.
const votedMark = "flatstore-voted"

func (s *Store) hasVoted() bool {
	value, err := s.log.Get([]byte(votedMark))
	return err == nil && len(value) > 0
}

func (s *Store) markVoted() error { return s.log.Set([]byte(votedMark), []byte{1}) }

// listed reports whether this node's log names it, as a voter or not.
func (s *Store) listed() bool {
	return slices.ContainsFunc(s.members(), func(member raft.Server) bool { return member.ID == s.self.ID })
}

// Applying reports whether the leader should be asked to AddVoter this node: it
// has never had a vote, is listed without one, or has one at another address.
func (s *Store) Applying() bool {
	voters := s.voters()
	i := slices.IndexFunc(voters, func(voter Peer) bool { return voter.ID == s.self.ID })
	if i < 0 {
		// The entry that gave it a vote may have been lost with its leader.
		return !s.hasVoted() || s.listed()
	}
	if !s.hasVoted() {
		if err := s.markVoted(); err != nil {
			s.logger.Warn("cannot record that this node has a vote", zap.Error(err))
		}
	}
	return voters[i] != s.self && s.raft.State() != raft.Leader
}

// An abstainer keeps a new node from voting until its log names it.
//
// Raft sends to addresses. If a voter's directory is wiped and a new node starts
// in its place, candidates ask that one for the old one's vote. With its empty
// log it would elect anyone, and what only the old voter and the last leader
// held would be lost.
type abstainer struct {
	raft.Transport
	requests chan raft.RPC
}

func (a *abstainer) Consumer() <-chan raft.RPC { return a.requests }

func (a *abstainer) RequestPreVote(
	id raft.ServerID, target raft.ServerAddress, request *raft.RequestPreVoteRequest, response *raft.RequestPreVoteResponse,
) error {
	if transport, ok := a.Transport.(raft.WithPreVote); ok {
		return transport.RequestPreVote(id, target, request, response)
	}
	return errors.ErrUnsupported
}

func (a *abstainer) Close() error {
	if transport, ok := a.Transport.(raft.WithClose); ok {
		return transport.Close()
	}
	return nil
}

func (a *abstainer) forward(ctx context.Context, mayVote func() bool) {
	for {
		var request raft.RPC
		select {
		case request = <-a.Transport.Consumer():
		case <-ctx.Done():
			return
		}
		switch request.Command.(type) {
		case *raft.RequestVoteRequest, *raft.RequestPreVoteRequest:
			if !mayVote() {
				request.Respond(nil, errors.New("this node is new, and has no vote yet"))
				continue
			}
		}
		select {
		case a.requests <- request:
		case <-ctx.Done():
			return
		}
	}
}
