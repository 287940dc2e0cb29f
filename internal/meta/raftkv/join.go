package raftkv

import (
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

// isMember reports whether this node's log names it, as a voter or not.
func (s *Store) isMember() bool {
	return slices.ContainsFunc(s.members(), func(member raft.Server) bool { return member.ID == s.self.ID })
}

// NeedsAdding reports whether this node should ask the leader to call AddVoter for
// it: it has never been a voter, is listed as a non-voter, or is a voter at an
// old address.
func (s *Store) NeedsAdding() bool {
	voters := s.voters()
	i := slices.IndexFunc(voters, func(voter Peer) bool { return voter.ID == s.self.ID })
	if i < 0 {
		// The entry that gave it a vote may have been lost with its leader.
		return !s.hasVoted() || s.isMember()
	}
	if !s.hasVoted() {
		if err := s.markVoted(); err != nil {
			s.logger.Warn("cannot record that this node has a vote", zap.Error(err))
		}
	}
	return voters[i] != s.self && s.raft.State() != raft.Leader
}
