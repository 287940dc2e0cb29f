// Package remote carries the interfaces of packages wire and kv, and Raft,
// between processes. It gives each method its encoding, and finds the leading
// metaserver; package rpc does the rest.
package remote

import (
	"cmp"
	"context"
	"fmt"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/cluster/rpc"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// DefaultMemoryBytes is the default of Config.MemoryBytes.
const DefaultMemoryBytes = 512 << 20

// The method numbers are part of the wire protocol, and must not change. To add a
// method, give it the next number, a case in serveDisk or serveMetaserver, and a client.
const (
	methodWriteTract   rpc.Method = 1
	methodReadTract    rpc.Method = 2
	methodDeleteTracts rpc.Method = 3
	methodListTracts   rpc.Method = 4
	methodListRows     rpc.Method = 5
	methodFetchTract   rpc.Method = 6
	methodProbe        rpc.Method = 7
	methodUsage        rpc.Method = 8
	methodReadMutable  rpc.Method = 9
	methodFreeTracts   rpc.Method = 10
	methodApplyBlobOp  rpc.Method = 11

	// These methods serve a restore of the catalog.
	methodRestoreSources rpc.Method = 48
	methodInventory      rpc.Method = 49
	methodFetchBackup    rpc.Method = 50

	// Methods from here on are a metaserver's.
	methodFounded   rpc.Method = 64
	methodRead      rpc.Method = 65
	methodCommit    rpc.Method = 66
	methodLayout    rpc.Method = 67
	methodHeartbeat rpc.Method = 68
	methodSuspect   rpc.Method = 69
	methodOverview  rpc.Method = 70
	methodExecute   rpc.Method = 71
	methodDumpPage  rpc.Method = 72
	// These came with protocol 2.
	methodAttest   rpc.Method = 73
	methodAnnounce rpc.Method = 74
)

// Config describes a process's place on the network.
type Config struct {
	// Secret is the same in every process of the cluster.
	Secret string
	// Plaintext turns TLS off. Connections still prove the secret when they open.
	Plaintext bool
	// MemoryBytes bounds the buffers that a Server holds for large calls. It is at least 64 MiB.
	MemoryBytes int64
	// Connections bounds those that a Server takes, and SpareConnections the unused ones that
	// are kept to other servers. Zero is more than a cluster needs.
	Connections, SpareConnections int
	// Dial, if not nil, takes the place of the system's network.
	Dial rpc.Dialer
	// Logger may be nil.
	Logger *zap.Logger
}

// A Network holds a process's credentials and its connections to others.
type Network struct {
	credentials *rpc.Credentials
	client      *rpc.Client
	memoryBytes int64
	connections int
	log         *zap.Logger
}

// NewNetwork does no I/O. The network must be closed.
func NewNetwork(config Config) (*Network, error) {
	memoryBytes := cmp.Or(config.MemoryBytes, DefaultMemoryBytes)
	if memoryBytes < rpc.MinMemoryBytes {
		return nil, fmt.Errorf("%d bytes of memory for transfers are below the least, %d", memoryBytes, rpc.MinMemoryBytes)
	}
	credentials, err := rpc.NewCredentials(config.Secret, config.Plaintext)
	if err != nil {
		return nil, err
	}
	log := cmp.Or(config.Logger, zap.NewNop())
	client := rpc.NewClient(credentials, log)
	if config.Dial != nil {
		client.SetDialer(config.Dial)
	}
	if config.SpareConnections > 0 {
		client.LimitSpares(config.SpareConnections)
	}
	return &Network{credentials: credentials, client: client, memoryBytes: memoryBytes, connections: config.Connections, log: log}, nil
}

// Close closes the connections that this process dialled. Calls then fail with base.ErrUnavailable.
func (n *Network) Close() { n.client.Close() }

// Disk returns the server of a disk at an address. It is a view.Dialer.
func (n *Network) Disk(address string, id tlt.DiskID) wire.Disk {
	return &diskClient{client: n.client, address: address, id: id}
}

// Founded asks one metaserver, leader or not, whether its cluster has had a leader.
func (n *Network) Founded(ctx context.Context, address string) (bool, error) {
	body, _, err := n.client.Call(ctx, address, &rpc.Call{Class: rpc.Control, Method: methodFounded})
	if err != nil {
		return false, err
	}
	reply := newDecoder(body)
	if _, err := reply.outcome(); err != nil {
		return false, err
	}
	return reply.Bool(), reply.finish()
}
