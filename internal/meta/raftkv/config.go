package raftkv

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/raft"
	"go.uber.org/zap"
)

// DefaultNodeID names a node that was created without a NodeID.
const DefaultNodeID = "1"

// DefaultStallTimeout is the default of Config.StallTimeout. A busy hard disk answers well within it.
const DefaultStallTimeout = 10 * time.Second

// Config says where a store lives and who its peers are. Dir alone gives a sole voter.
type Config struct {
	// Dir is created if it is not there.
	Dir string
	// Files is the file system that Dir is on. Nil is the operating system's.
	Files Files
	// Logger may be nil.
	Logger *zap.Logger

	// NodeID is fixed when the directory is created. If it is empty, the node
	// takes the directory's.
	NodeID raft.ServerID
	// Transport reaches the other nodes; a sole voter needs none. It must allow
	// concurrent calls to one peer. Close closes it, if it is a raft.WithClose.
	Transport raft.Transport
	// Peers are the voters of a new cluster, this node among them. After the
	// directory is created, the log says who votes.
	Peers []Peer
	// Join creates a node that belongs to no cluster until a leader calls AddVoter.
	Join bool
	// ElectionTimeout is how long a leader may be silent before it is replaced.
	// The default is one second.
	ElectionTimeout time.Duration
	// StallTimeout is how long one disk read, disk write or commit may take.
	// After that, calls fail with base.ErrUnavailable, and a node whose own disk
	// is hung gives up leadership until the disk responds.
	StallTimeout time.Duration
	// MemoryBytes bounds the caches and memtables. With zero, the cache grows with the state, up to 16 GiB.
	MemoryBytes int64
}

// A Peer is a node of the cluster.
type Peer struct {
	ID      raft.ServerID
	Address raft.ServerAddress
}

// tuning holds the settings that operators cannot change. Tests override them.
type tuning struct {
	// stateFS holds the Pebble database, the tail of the log and incoming snapshots.
	stateFS vfs.FS
	// windowTxns is how many transaction outcomes are remembered. It affects the
	// result of applying an entry, so it is part of the stored format.
	windowTxns int
	// The log is compacted each time it has grown by either of these. They bound
	// the replay at a restart, and the resident part of bbolt's memory map.
	compactEntries, compactBytes int64
	// recordCacheBytes is the size of each of the recordCache's two generations.
	recordCacheBytes int
	// These are the most that one of Pebble's memtables, and its cache, grow to.
	memtableBytes, maxCacheBytes uint64
	// diskUsage measures the directory's file system.
	diskUsage func(path string) (vfs.DiskUsage, error)
}

func tuningOn(files Files) tuning {
	return tuning{
		stateFS: files, windowTxns: 1 << 18, compactEntries: 4096, compactBytes: 3 << 20, recordCacheBytes: 6 << 20,
		memtableBytes: memtableBytes, maxCacheBytes: maxCacheBytes, diskUsage: files.GetDiskUsage,
	}
}

const minElectionTimeout, minStallTimeout = 10 * time.Millisecond, 100 * time.Millisecond

func (c Config) validate() error {
	switch {
	case c.Dir == "":
		return errors.New("no directory was given")
	case c.Transport == nil && (c.Join || len(c.Peers) > 0):
		return errors.New("a node with peers needs a transport")
	case c.Join && len(c.Peers) > 0:
		return errors.New("a node either joins a cluster or founds one with its peers, not both")
	case c.Join && c.NodeID == "":
		return errors.New("a node that joins a cluster needs an ID")
	case len(c.Peers) > 0 && !slices.ContainsFunc(c.Peers, func(peer Peer) bool { return peer.ID == c.NodeID }):
		return fmt.Errorf("node %q is not among its peers", c.NodeID)
	case c.ElectionTimeout != 0 && c.ElectionTimeout < minElectionTimeout:
		return fmt.Errorf("an election timeout of %v is below the least, %v", c.ElectionTimeout, minElectionTimeout)
	case c.StallTimeout != 0 && c.StallTimeout < minStallTimeout:
		return fmt.Errorf("a stall timeout of %v is below the least, %v", c.StallTimeout, minStallTimeout)
	}
	return nil
}

// initialMembers returns the first configuration of a new cluster.
func (c Config) initialMembers(self Peer) raft.Configuration {
	peers := c.Peers
	if len(peers) == 0 {
		peers = []Peer{self}
	}
	var configuration raft.Configuration
	for _, peer := range peers {
		configuration.Servers = append(configuration.Servers, raft.Server{Suffrage: raft.Voter, ID: peer.ID, Address: peer.Address})
	}
	return configuration
}

func (s *Store) raftConfig() *raft.Config {
	config := raft.DefaultConfig()
	config.LocalID = s.self.ID
	config.Logger = newRaftLogger(s.logger.Named("raft"), &s.sole)
	config.ElectionTimeout = s.electionTimeout
	config.HeartbeatTimeout = config.ElectionTimeout
	config.LeaderLeaseTimeout = config.ElectionTimeout / 2
	config.MaxAppendEntries = 32
	config.PreVoteDisabled = !s.transport.hasPreVote()
	config.ShutdownOnRemove = false
	config.NoLegacyTelemetry = true
	// The state is already on disk, and the store decides when to compact the
	// log.
	config.NoSnapshotRestoreOnStart = true
	config.SnapshotThreshold = math.MaxUint64
	config.SnapshotInterval = 24 * time.Hour
	return config
}
