// Package metaserver keeps a cluster's membership and its tract locator tables,
// and hosts the replicated key-value store that they and the catalog live in.
// It is never on the path of an object's bytes.
//
// The decisions are made by internal/planner. While this server leads, this
// package feeds the planner, sends its probes and commits its layouts.
//
//   - server.go is the API, and service.go answers the other servers.
//   - lead.go is the leader's loop, and runs operators' commands.
//   - trust.go keeps a store that is an old copy from being used.
//   - voters.go adds and removes metaservers.
//   - format.go raises the cluster's format, with internal/upgrade.
//   - log.go logs changes of the disks and the tables.
package metaserver

import (
	"context"
	"time"

	"github.com/hashicorp/raft"
	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/meta/raftkv"
	"github.com/flatstore/flatstore/metaserver/internal/planner"
	"github.com/flatstore/flatstore/tlt"
)

// Defaults of Config.
const (
	DefaultReplicas     = 3
	DefaultReplaceAfter = 10 * time.Minute
	DefaultAwayAfter    = planner.DefaultAwayAfter
	DefaultStallTimeout = raftkv.DefaultStallTimeout
	DefaultProbeTimeout = 8 * time.Second
)

// electionTimeout is set so that a dead leader is replaced in one to two
// seconds.
const electionTimeout = 600 * time.Millisecond

// Config describes a metaserver.
type Config struct {
	// Dir holds the Raft log and the store.
	Dir string
	// Files is the file system that Dir is on. Nil is the operating system's.
	Files raftkv.Files
	// MemoryBytes bounds the store's caches. With zero they grow with the store, up to 16 GiB.
	MemoryBytes int64
	// Replicas is the number of copies that a new cluster keeps.
	Replicas int
	// ReplaceAfter is how long a disk may be away before others take its slots.
	ReplaceAfter time.Duration
	// AwayAfter is how long a disk may send no heartbeat, before writes go on without it.
	AwayAfter time.Duration
	// ProbeTimeout is how long a disk may take to make a small write durable, before writes go on without it.
	ProbeTimeout time.Duration
	// StallTimeout is how long one read or write of the server's own storage may
	// take before the server gives up leadership.
	StallTimeout time.Duration
	// Standalone starts a new cluster on fewer disks than Replicas, with fewer copies.
	Standalone bool

	// Transport reaches the other metaservers. A sole metaserver needs none.
	Transport raft.Transport
	// Founders are the addresses of a new cluster's first metaservers, including
	// this one. With none, a new directory starts a cluster of its own, unless
	// Join is set.
	Founders []string
	// Join makes a new directory wait to be added to a cluster that exists.
	Join bool

	// Disks returns the server of a disk, for probes.
	Disks  func(disk tlt.DiskID, address string) (wire.Disk, error)
	Logger *zap.Logger
}

// Exists reports whether a directory has a metaserver's state.
func Exists(dir string) bool { return raftkv.Exists(dir) }

// A Server is a metaserver.
type Server struct{ inner *service }

// New opens a metaserver. It must be run, and then closed.
func New(config Config) (*Server, error) {
	inner, err := newService(config)
	if err != nil {
		return nil, err
	}
	return &Server{inner}, nil
}

// Service returns what the other servers call. Its type is internal, and no part of this package's API.
func (s *Server) Service() wire.Metaserver { return s.inner }

// Leadership returns the calls that only the server's own process makes. Its
// type is internal, and no part of this package's API.
func (s *Server) Leadership() wire.Leadership { return s.inner }

// Store returns the key-value store that the server hosts. Its type is
// internal, and no part of this package's API.
func (s *Server) Store() *raftkv.Store { return s.inner.store }

// Run changes the tables as the disks come and go, whenever this server leads.
// It returns when ctx ends, or with an error when the server's own storage has failed.
func (s *Server) Run(ctx context.Context) error { return s.inner.Run(ctx) }

// Close stops the server.
func (s *Server) Close() error { return s.inner.store.Close() }
