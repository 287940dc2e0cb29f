package node

import (
	"context"
	"slices"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/identity/accounts"
	"github.com/flatstore/flatstore/internal/meta/backup"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/meta/keyring"
	"github.com/flatstore/flatstore/internal/object/lifecycle"
	"github.com/flatstore/flatstore/internal/object/objects"
	"github.com/flatstore/flatstore/internal/object/warm"
)

// Secrets are those of the object layer.
type Secrets struct {
	// AccessKey and SecretKey are the root key.
	AccessKey, SecretKey string
	// PreviousMasterKey is empty, except during a rotation.
	MasterKey, PreviousMasterKey string
}

// StartObjects starts the object layer and its background jobs. A new job is started here, and added to jobConcerns.
func (n *Node) StartObjects(config objects.Config, tiering warm.Config, secrets Secrets, client writeonce.Options) {
	client.MayDelete, client.Logger = n.catalogStore.Check, n.log.Named("fds")
	client.MemoryBytes = n.config.Limits.BlobBytes
	n.announcer.addRole(wire.RoleGateway)
	blobs := writeonce.New(n.View, client)
	n.onClose(func() error { blobs.Close(); return nil })
	n.Catalog, n.CacheStats = catalog.NewWithClock(n.catalogStore, n.config.WallClock), blobs.CacheStats
	n.Ring = keyring.New(n.Catalog, secrets.MasterKey, secrets.PreviousMasterKey)
	n.Keys = accounts.New(n.Catalog, n.Ring, secrets.AccessKey, secrets.SecretKey)
	config.Keyring, config.MaySweep, config.Logger = n.Ring, n.catalogStore.CheckVerified, n.log.Named("objects")
	config.BackupBlobs = func(ctx context.Context) ([]writeonce.GUID, error) { return backup.Blobs(ctx, n.MetaStore) }
	n.Objects = objects.New(n.Catalog, blobs, config)
	n.Go(func(ctx context.Context) error {
		// A gateway with the wrong secret or catalog should say so and stop.
		if err := n.ReachCatalog(ctx); err != nil {
			return err
		}
		// With the wrong master key it goes on, since all else can still be served.
		if _, err := n.Ring.State(ctx); err != nil && ctx.Err() == nil {
			n.log.Warn("encrypted objects and issued keys cannot be used", zap.Error(err))
		}
		n.Objects.Run(ctx)
		return nil
	})
	if n.catalogStore.InDatabase() {
		n.background(n.catalogStore.WatchDatabase)
	}
	tiering.NoteWrite, tiering.MayDropCell, tiering.Logger = n.Objects.NoteWrite, n.catalogStore.CheckVerified, n.log.Named("warm")
	n.Warm = warm.New(n.Catalog, blobs, tiering)
	n.background(n.Warm.Run)
	rules := lifecycle.New(n.Catalog, lifecycle.Config{WarmAfter: n.Warm.After(), Logger: n.log.Named("lifecycle")})
	n.background(rules.Run)
	n.SpillDir = client.SpillDir
	n.jobConcerns.Store(new(func() []string { return slices.Concat(n.Objects.Concerns(), n.Warm.Concerns(), rules.Concerns()) }))
}
