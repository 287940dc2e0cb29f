package raftkv

import (
	"sync"

	"github.com/hashicorp/raft"
	"go.uber.org/zap"
)

// contact is which peers have stopped answering this node's heartbeats, while it leads.
type contact struct{ silent sync.Map }

// observer notes the changes as Raft makes them. It wants none of them queued.
func (c *contact) observer(logger *zap.Logger) *raft.Observer {
	return raft.NewObserver(nil, false, func(observation *raft.Observation) bool {
		switch seen := observation.Data.(type) {
		case raft.FailedHeartbeatObservation:
			c.silent.Store(seen.PeerID, nil)
		case raft.ResumedHeartbeatObservation:
			c.silent.Delete(seen.PeerID)
			logger.Info("a peer answers again", zap.String("node", string(seen.PeerID)))
		case raft.LeaderObservation:
			c.silent.Clear()
		}
		return false
	})
}

// Silent returns the voters that do not answer this node, if it leads.
func (s *Store) Silent() (silent []Peer) {
	for _, voter := range s.voters() {
		if _, ok := s.contact.silent.Load(voter.ID); ok {
			silent = append(silent, voter)
		}
	}
	return silent
}
