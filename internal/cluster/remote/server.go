package remote

import (
	"context"
	"fmt"
	"net"
	"sync"
	"sync/atomic"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/varint"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/rpc"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// Local is the metaserver of this process.
type Local interface {
	wire.Metaserver
	kv.Pager
	Store() kv.Store
	// Founded reports whether it knows that its cluster has had a leader.
	Founded() bool
	// Voters returns the addresses of the metaservers, as far as it knows.
	Voters() []string
	// NoteOlderClient records that a process of the first release has asked for the
	// catalog or, if forCatalog is false, for the layout.
	NoteOlderClient(forCatalog bool)
}

// A Server serves one listener: any disks of the process, its metaserver, and Raft.
type Server struct {
	network   *Network
	listener  net.Listener
	advertise string
	rpc       *rpc.Server

	findDisk      atomic.Pointer[func(tlt.DiskID) (wire.Disk, error)]
	findWitnesses atomic.Pointer[func() map[tlt.DiskID]wire.RestoreSource]
	local         atomic.Pointer[Local]

	// format is the cluster's, as far as this process knows. olderStreams ends when that rises.
	format          atomic.Int64
	olderStreams    context.Context
	endOlderStreams context.CancelFunc

	mu   sync.Mutex
	raft *raftTransport
}

// NewServer returns a server that others reach at the address advertise.
func (n *Network) NewServer(listener net.Listener, advertise string) *Server {
	s := &Server{network: n, listener: listener, advertise: advertise}
	s.olderStreams, s.endOlderStreams = context.WithCancel(context.Background())
	s.rpc = rpc.NewServer(rpc.ServerConfig{
		Credentials: n.credentials, MemoryBytes: n.memoryBytes, Connections: n.connections,
		Handle: s.handle, Stream: s.acceptStream, Logger: n.log,
	})
	return s
}

// SetDisks says how to find the disks of this process. Until then, requests for
// them get base.ErrUnavailable. It may be called while serving.
func (s *Server) SetDisks(find func(tlt.DiskID) (wire.Disk, error)) { s.findDisk.Store(&find) }

// SetMetaserver does the same for its metaserver. Until then, Founded answers false.
func (s *Server) SetMetaserver(local Local) { s.local.Store(&local) }

// Serve serves until ctx ends, and closes the listener. It returns when no handler runs.
func (s *Server) Serve(ctx context.Context) error { return s.rpc.Serve(ctx, s.listener) }

func (s *Server) handle(ctx context.Context, request *rpc.Request) rpc.Reply {
	reply, err := s.route(ctx, request)
	if err != nil {
		return rpc.Reply{Body: appendOutcome(request.Scratch, nil, err)}
	}
	return reply
}

func (s *Server) route(ctx context.Context, request *rpc.Request) (rpc.Reply, error) {
	if request.Method <= methodFounded && !libraryCalls(request.Method) {
		if err := s.checkProtocol(request.Protocol); err != nil {
			return rpc.Reply{}, err
		}
	}
	switch local, find := s.local.Load(), s.findDisk.Load(); {
	case request.Method == methodFounded:
		return rpc.Reply{Body: varint.AppendBool(appendOutcome(request.Scratch, nil, nil), local != nil && (*local).Founded())}, nil
	case request.Method > methodFounded && local == nil:
		return rpc.Reply{}, fmt.Errorf("%s runs no metaserver, or one that waits for its peers: %w", s.advertise, base.ErrUnavailable)
	case request.Method > methodFounded:
		return rpc.Reply{Body: serveMetaserver(ctx, *local, request)}, nil
	case request.Method >= methodRestoreSources && request.Method <= methodFetchBackup:
		return s.serveWitness(ctx, request)
	case find == nil:
		return rpc.Reply{}, fmt.Errorf("%s serves no disks: %w", s.advertise, base.ErrUnavailable)
	default:
		disk, err := (*find)(tlt.DiskID(request.Target))
		if err != nil {
			return rpc.Reply{}, err
		}
		return serveDisk(ctx, disk, request)
	}
}
