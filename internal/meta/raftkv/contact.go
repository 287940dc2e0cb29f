package raftkv

import (
	"sync"

	"github.com/hashicorp/raft"
	"go.uber.org/zap"
)

// contact tracks, on the leader, which peers have stopped answering heartbeats.
type contact struct{ silent sync.Map }

// observer updates c inside Raft's filter callback. The filter returns false,
// so Raft queues no observations.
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

// noteReply clears a peer's silence whoever noted it. Raft reports that a peer answers again only from the goroutine
// that found it silent, and that may be a goroutine of an earlier leadership, which ended just after its last failure.
func (c *contact) noteReply(peer raft.ServerID) { c.silent.Delete(peer) }

// Silent returns the voters that do not answer this node's heartbeats. It is
// empty unless this node leads.
func (s *Store) Silent() (silent []Peer) {
	for _, voter := range s.voters() {
		if _, ok := s.transport.contact.silent.Load(voter.ID); ok {
			silent = append(silent, voter)
		}
	}
	return silent
}
