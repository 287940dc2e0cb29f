// Package metaserver keeps a cluster's membership and its tract locator tables,
// and hosts the replicated key-value store that they and the catalog live in.
// It is never on the path of an object's bytes.
//
// The decisions are the planner's. This package feeds it, sends its probes and
// commits its layouts, for as long as this server leads.
package metaserver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/hashicorp/raft"
	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/kv/raftkv"
	"github.com/flatstore/flatstore/internal/layouts"
	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/metaserver/internal/planner"
	"github.com/flatstore/flatstore/tlt"
)

// Defaults of Config.
const (
	DefaultReplicas     = 3
	DefaultReplaceAfter = 10 * time.Minute
)

// electionTimeout has a dead leader replaced in one to two seconds.
const electionTimeout = 600 * time.Millisecond

// Config describes a metaserver.
type Config struct {
	// Dir holds the Raft log and the store.
	Dir string
	// Replicas is the number of copies that a new cluster keeps.
	Replicas int
	// ReplaceAfter is how long a disk may be away before others take its slots.
	ReplaceAfter time.Duration
	// Standalone starts a new cluster on fewer disks than Replicas, with fewer copies.
	Standalone bool

	// Transport reaches the other metaservers. One that is alone needs none.
	Transport raft.Transport
	// Founders are the addresses of a new cluster's metaservers, this one's among
	// them. With none, a new directory starts a cluster of its own, unless Join is set.
	Founders []string
	// Join makes a new directory wait to be added to a cluster that exists.
	Join bool

	// Disks returns the server of a disk, for probes.
	Disks  func(disk tlt.DiskID, address string) (wire.Disk, error)
	Logger *zap.Logger
}

// A Server is a metaserver. Only the leader answers; the others return a *wire.NotLeaderError.
type Server struct {
	config  Config
	log     *zap.Logger
	store   *raftkv.Store
	layouts *layouts.Keeper

	// changing is held from reading a layout to committing the next.
	changing chan struct{}
	// stirred asks the leader's loop to look before its next tick.
	stirred chan struct{}

	mu      sync.Mutex
	planner *planner.Planner
}

// New opens a metaserver. It must be run, and then closed.
func New(config Config) (*Server, error) {
	config.Replicas = cmp.Or(config.Replicas, DefaultReplicas)
	config.ReplaceAfter = cmp.Or(config.ReplaceAfter, DefaultReplaceAfter)
	log := cmp.Or(config.Logger, zap.NewNop())
	switch {
	case config.Replicas < 1 || config.Replicas > planner.MaxReplicas:
		return nil, fmt.Errorf("the number of copies must be from 1 to %d", planner.MaxReplicas)
	case config.ReplaceAfter < 0:
		return nil, fmt.Errorf("a disk cannot be replaced after %v", config.ReplaceAfter)
	case config.Transport == nil && len(config.Founders) > 0:
		return nil, errors.New("a metaserver with peers needs a transport")
	}
	store, err := raftkv.Open(storeConfig(config, log))
	if err != nil {
		return nil, err
	}
	s := &Server{
		config: config, log: log, store: store, layouts: layouts.New(store, config.Replicas),
		changing: make(chan struct{}, 1), stirred: make(chan struct{}, 1),
	}
	s.forget()
	return s, nil
}

// Store returns the key-value store that the server hosts.
func (s *Server) Store() *raftkv.Store { return s.store }

// Close stops the server.
func (s *Server) Close() error { return s.store.Close() }

// Layout implements wire.Metaserver.
func (s *Server) Layout(ctx context.Context, _ *wire.Layout) (*wire.Layout, error) {
	stored, err := s.layouts.Current(ctx)
	if err != nil {
		return nil, err
	}
	return stored.Layout, nil
}

// Heartbeat implements wire.Metaserver.
func (s *Server) Heartbeat(ctx context.Context, beat *wire.Heartbeat) (epoch tlt.Epoch, err error) {
	err = s.consult(ctx, func(p *planner.Planner, layout *wire.Layout) error {
		epoch = layout.Epoch
		err := p.Heartbeat(layout, beat)
		if p.Stirred(layout) {
			s.stir()
		}
		return err
	})
	return epoch, err
}

// Suspect implements wire.Metaserver.
func (s *Server) Suspect(ctx context.Context, disk tlt.DiskID) error {
	defer s.stir()
	return s.consult(ctx, func(p *planner.Planner, layout *wire.Layout) error {
		p.Suspect(layout, disk)
		return nil
	})
}

// Overview implements wire.Metaserver. A new leader first waits a moment for the disks.
func (s *Server) Overview(ctx context.Context) (*wire.Overview, error) {
	for {
		var overview *wire.Overview
		err := s.consult(ctx, func(p *planner.Planner, layout *wire.Layout) error {
			if p.Informed(layout) {
				overview = p.Overview(layout)
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
		if overview != nil {
			overview.Leader, overview.Metaservers = string(s.store.Leader().Address), s.Voters()
			overview.Silent = addresses(s.store.Silent())
			return overview, nil
		}
		select {
		case <-time.After(10 * time.Millisecond):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// consult calls use with the planner and the current layout, if this server leads.
func (s *Server) consult(ctx context.Context, use func(*planner.Planner, *wire.Layout) error) error {
	stored, err := s.layouts.Current(ctx)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return use(s.planner, stored.Layout)
}

func (s *Server) stir() {
	select {
	case s.stirred <- struct{}{}:
	default:
	}
}

// forget drops what was seen as leader. It is stale by the time the server leads again.
func (s *Server) forget() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.planner = planner.New(planner.Config{ReplaceAfter: s.config.ReplaceAfter, Standalone: s.config.Standalone})
}
