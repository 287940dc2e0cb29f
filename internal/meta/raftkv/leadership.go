package raftkv

import (
	"context"

	"github.com/hashicorp/raft"
)

// confirmLeadership prevents stale reads. It returns nil if this node has
// applied every commit that returned, on any node, before the call.
//
// A leader that is cut off does not know that it has been replaced, and would
// answer from an old state. So it asks a majority whether they still accept its
// term. Raft's VerifyLeader is not enough: it counts replies to heartbeats sent
// before it was called, and such a reply may have been delayed for a whole
// election.
func (s *Store) confirmLeadership() error {
	term := s.raft.CurrentTerm()
	if s.raft.State() != raft.Leader {
		return s.notLeader()
	}
	if s.ledTerm.Load() != term {
		// A new leader may not have applied all that its predecessor committed.
		// Committing an empty entry applies those first, and confirms the term too.
		_, err := s.propose(nil)
		return err
	}
	if !s.majorityAccepts(term) {
		return s.notLeader()
	}
	return nil
}

func (s *Store) majorityAccepts(term uint64) bool {
	ctx, cancel := context.WithTimeout(s.ctx, s.electionTimeout)
	defer cancel()
	voters := s.voters()
	answers := make(chan bool, len(voters))
	for _, voter := range voters {
		if voter.ID == s.self.ID {
			answers <- true
			continue
		}
		// One probe at a time, so that they do not pile up on a silent peer.
		turn := s.probeTurns[voter.ID]
		if turn == nil {
			turn = make(chan struct{}, 1)
			s.probeTurns[voter.ID] = turn
		}
		s.probes.Go(func() {
			select {
			case turn <- struct{}{}:
				answers <- s.probe(voter, term, position{})
				<-turn
			case <-ctx.Done():
			}
		})
	}
	return awaitMajority(ctx, answers, len(voters))
}

func awaitMajority(ctx context.Context, answers <-chan bool, voters int) bool {
	accepted := 0
	for range voters {
		select {
		case yes := <-answers:
			if yes {
				accepted++
			}
			if accepted > voters/2 {
				return true
			}
		case <-ctx.Done():
			return false
		}
	}
	return false
}

// probe sends a heartbeat for a term in which this node was elected. It reports
// whether the peer accepts that term, and has the log up to a position.
func (s *Store) probe(peer Peer, term uint64, upTo position) bool {
	request := raft.AppendEntriesRequest{
		RPCHeader: raft.RPCHeader{
			ProtocolVersion: raft.ProtocolVersionMax,
			ID:              []byte(s.self.ID),
			Addr:            s.transport.EncodePeer(s.self.ID, s.self.Address),
		},
		Term:         term,
		PrevLogEntry: upTo.index,
		PrevLogTerm:  upTo.term,
	}
	var response raft.AppendEntriesResponse
	return s.transport.AppendEntries(peer.ID, peer.Address, &request, &response) == nil && response.Success
}
