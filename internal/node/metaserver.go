package node

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base/clock"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/meta/backup"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/meta/raftkv"
	"github.com/flatstore/flatstore/metaserver"
	"github.com/flatstore/flatstore/tlt"
)

// A localMetaserver is the node's metaserver, with the backup of its store.
type localMetaserver struct {
	wire.Metaserver
	wire.Leadership
	server  *metaserver.Server
	store   *raftkv.Store
	shipper *backup.Shipper
}

// Store returns the store as gateways use it.
func (m *localMetaserver) Store() kv.Store { return m }

// Read implements kv.Store. An old copy of the store answers nobody.
func (m *localMetaserver) Read(ctx context.Context, query kv.Query) (kv.Result, error) {
	if err := m.AwaitTrust(ctx); err != nil {
		return kv.Result{}, err
	}
	return m.store.Read(ctx, query)
}

// Commit implements kv.Store.
func (m *localMetaserver) Commit(ctx context.Context, txn *kv.Txn) (kv.Revision, error) {
	if err := m.AwaitTrust(ctx); err != nil {
		return 0, err
	}
	return m.store.Commit(ctx, txn)
}

// WaitsForBackup implements backup.Host. A catalog in PostgreSQL has no queue in this store, and never waits.
func (m *localMetaserver) WaitsForBackup(ctx context.Context) (bool, error) {
	return catalog.New(m.store).AnyReleased(ctx)
}

// Dump implements kv.Dumper. Even an old copy can be exported.
func (m *localMetaserver) Dump(ctx context.Context, visit func(kv.Record) error) error {
	return m.store.Dump(ctx, visit)
}

// Founded reports whether this server knows that its cluster has had a leader.
func (m *localMetaserver) Founded() bool { return m.store.Founded() }

// Voters returns the addresses of the metaservers, as far as this one knows.
func (m *localMetaserver) Voters() (addresses []string) {
	for _, voter := range m.store.Voters() {
		addresses = append(addresses, string(voter.Address))
	}
	return addresses
}

func (m *localMetaserver) DumpPage(ctx context.Context, cursor []byte) ([]kv.Record, []byte, error) {
	return m.store.DumpPage(ctx, cursor)
}

func (m *localMetaserver) Overview(ctx context.Context) (*wire.Overview, error) {
	overview, err := m.Metaserver.Overview(ctx)
	if err == nil {
		overview.Backup, err = m.shipper.Report(ctx)
	}
	return overview, err
}

func (n *Node) openMetaserver(ctx context.Context, config metaserver.Config) (err error) {
	config.Logger = n.log.Named("meta")
	config.Disks = func(disk tlt.DiskID, address string) (wire.Disk, error) { return n.View.DiskAt(disk, address) }
	if len(n.config.Meta) > 0 && !raftkv.ExistsIn(config.Files, config.Dir) {
		if config.Join, err = n.mustJoin(ctx); err != nil {
			return err
		}
		config.Founders = n.config.Meta
	}
	if n.server != nil {
		config.Transport = n.server.RaftTransport()
	}
	server, err := metaserver.New(config)
	if err != nil {
		return err
	}
	n.meta = &localMetaserver{Metaserver: server.Service(), Leadership: server.Leadership(), server: server, store: server.Store()}
	n.onClose(server.Close)
	format, err := n.meta.store.Format()
	if n.server != nil {
		n.server.SetFormat(format)
	}
	return err
}

// mustJoin decides, for a new directory, between founding a cluster with its
// peers and joining the one that they have. Founding takes a majority that has none.
func (n *Node) mustJoin(ctx context.Context) (bool, error) {
	founder := slices.Contains(n.config.Meta, n.config.Address)
	for warned := false; ; warned = true {
		founded, unfounded, err := n.askPeers(ctx, n.config.Meta)
		switch {
		case err != nil || founded > 0:
			return true, err
		case founder && 2*(unfounded+1) > len(n.config.Meta):
			return false, nil
		case !warned && founder:
			n.log.Info("waiting for a majority of the peers, to found the cluster")
		case !warned:
			n.log.Warn("waiting for the peers to have a cluster: this server is not among them, so it can only join",
				zap.String("address", n.config.Address), zap.Strings("peers", n.config.Meta))
		}
		if err := clock.Sleep(ctx, retryEvery); err != nil {
			return false, err
		}
	}
}

// askPeers counts the other metaservers that answer, by whether they have a
// cluster. If they all have another secret, the fault is with this one.
func (n *Node) askPeers(ctx context.Context, addresses []string) (founded, unfounded int, err error) {
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	others := slices.DeleteFunc(slices.Clone(addresses), func(address string) bool { return address == n.config.Address })
	answers, errs := make([]bool, len(others)), make([]error, len(others))
	var asking sync.WaitGroup
	for i, address := range others {
		asking.Go(func() { answers[i], errs[i] = n.network.Founded(ctx, address) })
	}
	asking.Wait()
	refused := 0
	for i, err := range errs {
		switch {
		case isIncompatiblePeer(err):
			refused++
		case err == nil && answers[i]:
			founded++
		case err == nil:
			unfounded++
		}
	}
	if refused > 0 && refused == len(others) {
		return 0, 0, fmt.Errorf("every other metaserver refuses this one: %w", errs[0])
	}
	return founded, unfounded, nil
}

// Lead lets the node's metaserver change the tables and keep its backup whenever
// it is elected, and has it ask for its vote if it has none.
func (n *Node) Lead() {
	n.announcer.addRole(wire.RoleMetaserver)
	n.Go(n.meta.server.Run)
	n.background(n.meta.shipper.Run)
	if n.server != nil {
		n.Go(n.applyForVote)
	}
}

func (n *Node) applyForVote(ctx context.Context) error {
	// With one other, there is no telling whose secret is the wrong one.
	if voters := n.meta.Voters(); len(voters) > 2 {
		if _, _, err := n.askPeers(ctx, voters); err != nil {
			return err
		}
	}
	for clock.Sleep(ctx, retryEvery) == nil {
		// It has no vote if it is new to the cluster, or has a new address.
		if self := n.meta.store.Self(); n.meta.store.NeedsAdding() {
			application := wire.Command{Kind: wire.AddMetaserver, Node: string(self.ID), Address: string(self.Address)}
			if err := n.View.Metaserver().Execute(ctx, application); err != nil && ctx.Err() == nil {
				n.log.Warn("this metaserver has no vote yet", zap.Error(err))
			}
		}
	}
	return nil
}
