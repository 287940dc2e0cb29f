// Package metaserver keeps a cluster's membership and its tract locator tables,
// and hosts the replicated key-value store that they and the catalog live in.
// It is never on the path of an object's bytes.
package metaserver

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/kv"
	"github.com/flatstore/flatstore/internal/kv/raftkv"
	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
)

// Config describes a metaserver.
type Config struct {
	// Dir holds the Raft log and the store. An empty one starts a new cluster.
	Dir    string
	Logger *zap.Logger
}

// A Server is a metaserver.
type Server struct {
	store  *raftkv.Store
	stored atomic.Pointer[storedLayout]
}

// New opens a metaserver. It must be closed.
func New(ctx context.Context, config Config) (*Server, error) {
	store, err := raftkv.Open(raftkv.Config{Dir: config.Dir, Logger: cmp.Or(config.Logger, zap.NewNop())})
	if err != nil {
		return nil, err
	}
	s := &Server{store: store}
	if err := s.load(ctx); err != nil {
		return nil, errors.Join(err, store.Close())
	}
	return s, nil
}

func (s *Server) load(ctx context.Context) error {
	stored, err := loadLayout(ctx, s.store)
	if err != nil {
		return err
	}
	s.stored.Store(stored)
	if stored.Cluster != (wire.ClusterID{}) {
		return nil
	}
	var first wire.Layout
	rand.Read(first.Cluster[:])
	return s.commit(ctx, &first)
}

// Store returns the key-value store that the server hosts.
func (s *Server) Store() kv.Store { return s.store }

// Layout returns the current disks and tables.
func (s *Server) Layout(context.Context) (*wire.Layout, error) { return s.stored.Load().Layout, nil }

// Form builds the cluster's first table, with so many copies of each tract.
func (s *Server) Form(ctx context.Context, members []wire.Member, replicas int) error {
	next := *s.stored.Load().Layout
	if len(next.Tables) > 0 {
		return errors.New("the cluster already has its tables")
	}
	next.Epoch++
	next.Disks = members
	hot, err := tlt.Build(tlt.Spec{
		ID: tlt.Hot, Epoch: next.Epoch, Width: replicas, Disks: next.Placement(), Seed: mathrand.Uint64(),
	})
	if err != nil {
		return fmt.Errorf("build the first table: %w", err)
	}
	next.Tables = []*tlt.Table{hot}
	return s.commit(ctx, &next)
}

func (s *Server) commit(ctx context.Context, next *wire.Layout) error {
	stored, err := s.stored.Load().replace(ctx, s.store, next)
	if err == nil {
		s.stored.Store(stored)
	}
	return err
}

// Close stops the server.
func (s *Server) Close() error { return s.store.Close() }
