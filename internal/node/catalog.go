package node

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/meta/export"
	"github.com/flatstore/flatstore/internal/meta/pgkv"
)

// A liveStore is the catalog's store, for as long as the tables name that catalog.
// By any other, live data would look like orphans.
type liveStore struct {
	export.Source
	node *Node
	// database is the same store, if it is in PostgreSQL.
	database *pgkv.Store
	// unrecorded says that this node has committed to the database since it last advanced its token.
	unrecorded atomic.Bool
	failure    atomic.Pointer[commitFailure]
	// named is the last layout that was found to name it, or nil.
	named atomic.Pointer[model.Layout]
}

// Read notices an import at once if the store is the metaserver's, whose incarnation then rises.
func (s *liveStore) Read(ctx context.Context, query kv.Query) (kv.Result, error) {
	result, err := s.Source.Read(ctx, query)
	named := s.named.Load()
	if err == nil && (named == nil || (s.database == nil && model.IncarnationOf(result.Revision) != model.IncarnationOf(named.Epoch))) {
		err = s.check(ctx)
	}
	return result, err
}

// Commit implements kv.Store.
func (s *liveStore) Commit(ctx context.Context, txn *kv.Txn) (kv.Revision, error) {
	revision, err := s.Source.Commit(ctx, txn)
	if s.database != nil {
		s.unrecorded.Store(true)
		s.noteCommit(err)
	}
	return revision, err
}

// check has the tables name the catalog if they name none. If they name another, it fails the node.
func (s *liveStore) check(ctx context.Context) error {
	layout, err := s.node.View.Refresh(ctx)
	if err != nil {
		return err
	}
	return s.checkIn(ctx, layout)
}

func (s *liveStore) checkIn(ctx context.Context, layout *model.Layout) error {
	id, err := s.identify(ctx, layout)
	if err == nil && layout.Catalog == (model.CatalogID{}) {
		if err = s.node.View.Metaserver().Execute(ctx, wire.Command{Kind: wire.NameCatalog, Catalog: id}); err == nil {
			layout, err = s.node.View.Refresh(ctx)
		}
	}
	if err == nil && layout.Catalog != id {
		err = wrongCatalog(layout.Catalog, id)
	}
	if err == nil && s.database != nil {
		err = s.checkDatabase(ctx, layout)
	}
	switch {
	case err == nil:
		s.named.Store(layout)
	case errors.Is(err, errWrongCatalog):
		s.named.Store(nil)
		s.node.fail(err)
	case errors.Is(err, base.ErrOldCatalog):
		// The node stays up to say so, and serves again if the newer copy comes back.
		s.named.Store(nil)
	}
	return err
}

var errWrongCatalog = errors.New("this is not the cluster's catalog")

func wrongCatalog(named, own model.CatalogID) error {
	advice := "the cluster's is in another database, or this one has been emptied: give that, or fill this one with `flatstore catalog import`"
	if named == model.OwnCatalog() {
		advice = "the cluster's is on its metaservers: leave --catalog out, or move it with `flatstore catalog export` and `import`"
	} else if own == model.OwnCatalog() {
		advice = "the cluster's is in PostgreSQL: give --catalog"
	}
	return fmt.Errorf("%w: %s", errWrongCatalog, advice)
}

// identify writes to a database only if it is empty, and the cluster is new.
func (s *liveStore) identify(ctx context.Context, layout *model.Layout) (model.CatalogID, error) {
	if s.database == nil {
		return model.OwnCatalog(), nil
	}
	names := catalog.New(s.Source)
	identity, err := names.Identity(ctx)
	if err == nil && identity == (catalog.Identity{}) && layout.Catalog == (model.CatalogID{}) {
		identity, err = names.Identify(ctx, layout.Cluster)
	}
	switch {
	case errors.Is(err, catalog.ErrNotEmpty):
		err = fmt.Errorf("%w: an import into the database was cut short", errWrongCatalog)
	case err == nil && identity != (catalog.Identity{}) && identity.Cluster != layout.Cluster:
		err = fmt.Errorf("%w: the database belongs to cluster %s, not %s", errWrongCatalog, model.ClusterID(identity.Cluster), layout.Cluster)
	}
	return identity.Catalog, err
}

// ReachCatalog waits until the catalog answers, and is known to be the cluster's.
// It gives up only on an error that waiting cannot cure.
func (n *Node) ReachCatalog(ctx context.Context) error {
	for warned := false; ; warned = true {
		layout, err := n.Reach(ctx)
		if err != nil {
			return err
		}
		err = n.names.checkIn(ctx, layout)
		if !errors.Is(err, base.ErrUnavailable) {
			return err
		}
		if !warned {
			n.log.Warn("waiting for the catalog", zap.Error(err))
		}
		if !pause(ctx) {
			return ctx.Err()
		}
	}
}

// Store returns the catalog's store.
func (n *Node) Store() export.Source { return n.names }

// maySweep refuses while disks are away that alone might show the catalog to be an old copy.
func (n *Node) maySweep(ctx context.Context) error {
	overview, err := n.View.Metaserver().Overview(ctx)
	if err == nil && overview.Unverified {
		return base.ErrUnverified
	}
	return err
}
