// Package live lets a gateway use a catalog only while it is the cluster's true one.
//
// To any other catalog, such as an empty database, another cluster's, or last night's copy, the
// data on the disks has no name, and the sweeper would delete it. So the tables name the one live
// catalog, and Store refuses the rest. An old copy of the metaservers' own store is noticed by the
// metaservers; an old copy of a PostgreSQL database is noticed here.
package live

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/view"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/meta/export"
)

// ErrWrongCatalog means that the tables name another catalog. Waiting cannot cure that.
var ErrWrongCatalog = errors.New("this is not the cluster's catalog")

// A Database is a store outside the metaservers, with a format number of its own.
type Database interface {
	export.Source
	RaiseFormat(ctx context.Context, format int) error
}

// Config says where the catalog is.
type Config struct {
	View *view.View
	// MetaStore is the metaservers' store. It has the catalog unless there is a Database.
	MetaStore export.Source
	Database  Database
	// OnWrongCatalog is called with each error that wraps ErrWrongCatalog. It must not block.
	OnWrongCatalog func(error)
}

// A Store is the catalog's store. Its reads fail unless that catalog is the live one, and
// every commit follows from a read.
type Store struct {
	export.Source
	config Config
	// confirmed is the last layout that was found to name this catalog, or nil.
	confirmed atomic.Pointer[model.Layout]
	// tokenDue says that this process has committed to the database since it last advanced the token.
	tokenDue atomic.Bool
	failure  atomic.Pointer[commitFailure]
}

// New returns a store that has yet to be checked. It does no I/O.
func New(config Config) *Store {
	if config.Database != nil {
		return &Store{Source: config.Database, config: config}
	}
	return &Store{Source: config.MetaStore, config: config}
}

// InDatabase reports whether the catalog is outside the metaservers' store.
func (s *Store) InDatabase() bool { return s.config.Database != nil }

// Read implements kv.Store. An import into the metaservers' store raises the incarnation
// in its revisions, so the first read after one checks the catalog again.
func (s *Store) Read(ctx context.Context, query kv.Query) (kv.Result, error) {
	result, err := s.Source.Read(ctx, query)
	confirmed := s.confirmed.Load()
	if err == nil && (confirmed == nil || (!s.InDatabase() && model.IncarnationOf(result.Revision) != model.IncarnationOf(confirmed.Epoch))) {
		err = s.refreshAndCheck(ctx)
	}
	return result, err
}

// Commit implements kv.Store.
func (s *Store) Commit(ctx context.Context, txn *kv.Txn) (kv.Revision, error) {
	revision, err := s.Source.Commit(ctx, txn)
	if s.InDatabase() {
		s.tokenDue.Store(true)
		s.noteCommit(err)
	}
	return revision, err
}

func (s *Store) refreshAndCheck(ctx context.Context) error {
	layout, err := s.config.View.Refresh(ctx)
	if err != nil {
		return err
	}
	return s.Check(ctx, layout)
}

// Check returns nil if a layout names this catalog, and it is not an old copy. In a new
// cluster, whose tables name no catalog yet, it has them name this one.
func (s *Store) Check(ctx context.Context, layout *model.Layout) error {
	id, err := s.identify(ctx, layout)
	if err == nil && layout.Catalog == (model.CatalogID{}) {
		if err = s.config.View.Metaserver().Execute(ctx, wire.Command{Kind: wire.NameCatalog, Catalog: id}); err == nil {
			layout, err = s.config.View.Refresh(ctx)
		}
	}
	if err == nil && layout.Catalog != id {
		err = wrongCatalog(layout.Catalog, id)
	}
	if err == nil && s.InDatabase() {
		err = s.checkDatabase(ctx, layout)
	}
	switch {
	case err == nil:
		s.confirmed.Store(layout)
	case errors.Is(err, ErrWrongCatalog):
		s.confirmed.Store(nil)
		s.config.OnWrongCatalog(err)
	case errors.Is(err, base.ErrOldCatalog):
		// The process stays up to say so, and serves again if the newer copy comes back.
		s.confirmed.Store(nil)
	}
	return err
}

// CheckVerified returns base.ErrUnverified while disks are away that alone might show the catalog to be an old copy.
// Nothing may be deleted for having no name until it returns nil.
func (s *Store) CheckVerified(ctx context.Context) error {
	overview, err := s.config.View.Metaserver().Overview(ctx)
	if err == nil && overview.Unverified {
		return base.ErrUnverified
	}
	return err
}

func wrongCatalog(named, own model.CatalogID) error {
	advice := "the cluster's is in another database, or this one has been emptied: give that, or fill this one with `flatstore catalog import`"
	if named == model.OwnCatalog() {
		advice = "the cluster's is on its metaservers: leave --catalog out, or move it with `flatstore catalog export` and `import`"
	} else if own == model.OwnCatalog() {
		advice = "the cluster's is in PostgreSQL: give --catalog"
	}
	return fmt.Errorf("%w: %s", ErrWrongCatalog, advice)
}

// identify returns this catalog's id. It gives a database one only if that is empty, and the cluster is new.
func (s *Store) identify(ctx context.Context, layout *model.Layout) (model.CatalogID, error) {
	if !s.InDatabase() {
		return model.OwnCatalog(), nil
	}
	unchecked := catalog.New(s.Source)
	identity, err := unchecked.Identity(ctx)
	if err == nil && identity == (catalog.Identity{}) && layout.Catalog == (model.CatalogID{}) {
		identity, err = unchecked.Identify(ctx, layout.Cluster)
	}
	switch {
	case errors.Is(err, catalog.ErrNotEmpty):
		err = fmt.Errorf("%w: an import into the database was cut short", ErrWrongCatalog)
	case err == nil && identity != (catalog.Identity{}) && identity.Cluster != layout.Cluster:
		err = fmt.Errorf("%w: the database belongs to cluster %s, not %s", ErrWrongCatalog, model.ClusterID(identity.Cluster), layout.Cluster)
	}
	return identity.Catalog, err
}
