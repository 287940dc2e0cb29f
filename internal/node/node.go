package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/base/cache"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/remote"
	"github.com/flatstore/flatstore/internal/cluster/rpc"
	"github.com/flatstore/flatstore/internal/cluster/view"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/identity/accounts"
	"github.com/flatstore/flatstore/internal/meta/backup"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/meta/export"
	"github.com/flatstore/flatstore/internal/meta/keyring"
	"github.com/flatstore/flatstore/internal/meta/live"
	"github.com/flatstore/flatstore/internal/meta/pgkv"
	"github.com/flatstore/flatstore/internal/meta/raftkv"
	"github.com/flatstore/flatstore/internal/node/limits"
	"github.com/flatstore/flatstore/internal/object/objects"
	"github.com/flatstore/flatstore/internal/object/warm"
	"github.com/flatstore/flatstore/metaserver"
	"github.com/flatstore/flatstore/tlt"
	"github.com/flatstore/flatstore/tractserver"
)

// repairBytes is the memory in which all of a process's disks copy tracts, unless its plan says otherwise.
const repairBytes = 64 << 20

// Config describes a node. With no Listener and no Meta, it has no network.
type Config struct {
	// Listener takes the connections of other nodes, which reach it at Address.
	Listener net.Listener
	Address  string
	// Meta has the addresses of metaservers.
	Meta      []string
	Secret    string
	Plaintext bool
	// Limits has the share of each part. A zero leaves that part its default.
	Limits limits.Plan

	// Metaserver, if not nil, is hosted here. The node fills in its way to the others.
	Metaserver *metaserver.Config
	// Catalog is the URL of a PostgreSQL database, if the catalog is not in the metaservers' store.
	Catalog string
	// Name tells people which process this is, if Address does not. Release is its version.
	Name, Release string
	// HoldFormat keeps the cluster's format from rising by itself while this node runs.
	HoldFormat bool
	// Dial and WallClock, if not nil, take the place of the system's network, and of the time of day that the catalog goes by.
	Dial      rpc.Dialer
	WallClock func() time.Time
	Logger    *zap.Logger
}

// A Node is the running parts.
type Node struct {
	View *view.View
	// MetaStore is the metaservers' store, whether or not the catalog is in it.
	MetaStore kv.Store
	// These are nil until StartObjects.
	Catalog *catalog.Catalog
	Objects *objects.Store
	Warm    *warm.Tier
	Ring    *keyring.Ring
	Keys    *accounts.Directory
	// CacheStats counts the reads of the cache of blob data.
	CacheStats func() cache.Stats
	// SpillDir takes the tracts of slow uploads.
	SpillDir string

	config       Config
	log          *zap.Logger
	network      *remote.Network
	server       *remote.Server
	meta         *localMetaserver
	catalogStore *live.Store
	// absentDisks has, by path, the error that keeps each of the node's disks from being opened.
	absentDisks sync.Map
	announcer   announcer
	// jobConcerns, once the object layer runs, has a sentence for each of its jobs that keeps failing.
	jobConcerns    atomic.Pointer[func() []string]
	restoreSources restoreSources
	repairMemory   *buffer.Budget
	governor       *limits.Governor

	failed chan error
	mu     sync.Mutex
	// closers stop the parts, in the order in which they were started.
	closers []func() error
}

// Open starts a node. It must be closed.
func Open(ctx context.Context, config Config) (_ *Node, err error) {
	if config.WallClock == nil {
		config.WallClock = time.Now
	}
	n := &Node{
		config: config, log: cmp.Or(config.Logger, zap.NewNop()), failed: make(chan error, 1),
		repairMemory: buffer.NewBudget(new(buffer.Pool), cmp.Or(config.Limits.RepairBytes, repairBytes)),
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, n.Close())
		}
	}()
	n.governMemory()
	n.restoreSources = restoreSources{log: n.log, running: map[tlt.DiskID]wire.RestoreSource{}, waiting: map[string]*tractserver.Witness{}}
	stores := live.Config{OnWrongCatalog: n.fail}
	if config.Catalog != "" {
		database, err := pgkv.Open(ctx, config.Catalog)
		if err != nil {
			return nil, fmt.Errorf("--catalog: %w", err)
		}
		n.onClose(func() error { database.Close(); return nil })
		stores.Database = database
	}
	opened := make(chan struct{})
	defer close(opened)
	if err := n.connect(opened); err != nil {
		return nil, err
	}
	var local remote.Local
	if config.Metaserver != nil {
		meta := *config.Metaserver
		meta.MemoryBytes = config.Limits.CatalogBytes
		if err := n.openMetaserver(ctx, meta); err != nil {
			return nil, err
		}
		local = n.meta
	}
	if n.network == nil {
		stores.View, stores.MetaStore = view.NewView(n.meta, nil), n.meta
	} else {
		leader := n.network.Leader(config.Meta, config.Address, local)
		stores.View, stores.MetaStore = view.NewView(leader, n.network.Disk), leader
	}
	n.View, n.MetaStore, n.catalogStore = stores.View, stores.MetaStore, live.New(stores)
	if local != nil {
		n.meta.shipper = backup.NewShipper(n.meta.store, n.meta, n.View, n.log.Named("backup"))
	}
	if n.server != nil {
		n.server.SetDisks(n.View.Local)
		n.server.SetRestoreSources(n.restoreSources.all)
	}
	if n.server != nil && local != nil {
		n.server.SetMetaserver(local)
	}
	n.startAnnouncing()
	return n, nil
}

// Store returns the catalog's store.
func (n *Node) Store() export.Source { return n.catalogStore }

// connect sets up the network, if the node has one. Opened is closed when Open returns.
func (n *Node) connect(opened <-chan struct{}) (err error) {
	if n.config.Listener == nil && len(n.config.Meta) == 0 {
		return nil
	}
	n.network, err = remote.NewNetwork(remote.Config{
		Secret: n.config.Secret, Plaintext: n.config.Plaintext, Dial: n.config.Dial, Logger: n.log.Named("wire"),
		MemoryBytes: n.config.Limits.TransferBytes, Connections: n.config.Limits.PortConnections,
		// The other half is for the connections that are in use.
		SpareConnections: n.config.Limits.PeerConnections / 2,
	})
	if err != nil {
		return err
	}
	n.onClose(func() error { n.network.Close(); return nil })
	if n.config.Listener != nil {
		n.server = n.network.NewServer(n.config.Listener, n.config.Address)
		// A metaserver that answered before it had read its state would say that there is no
		// cluster, and a peer that has lost its own could then found one again.
		hasState := n.config.Metaserver != nil && raftkv.ExistsIn(n.config.Metaserver.Files, n.config.Metaserver.Dir)
		n.Go(func(ctx context.Context) error {
			if hasState {
				<-opened
			}
			return n.server.Serve(ctx)
		})
	}
	return nil
}
