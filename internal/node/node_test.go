package node_test

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/node"
	"github.com/flatstore/flatstore/internal/object/objects"
	"github.com/flatstore/flatstore/internal/object/warm"
	"github.com/flatstore/flatstore/metaserver"
	"github.com/flatstore/flatstore/tlt"
	"github.com/flatstore/flatstore/tractserver"
)

const clusterSecret = "a secret for the tests of node"

// A fixture starts nodes on loopback, and closes them when the test ends.
type fixture struct {
	*testing.T
	// ctx ends a call that would otherwise wait for ever.
	ctx context.Context
	// dir is made before any node, so it is removed after they have all closed.
	dir string
}

// newFixture makes the test parallel: most of its time goes in waiting for elections.
func newFixture(t *testing.T) fixture {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return fixture{t, ctx, t.TempDir()}
}

func (f fixture) newPath() string { return filepath.Join(f.dir, rand.Text()) }

func (f fixture) must(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f fixture) eventually(what string, holds func() bool) {
	f.Helper()
	for poll := time.Tick(10 * time.Millisecond); !holds(); <-poll {
		if f.ctx.Err() != nil {
			f.Fatal("timed out waiting until ", what)
		}
	}
}

// listening returns the settings of a node with a port of its own.
func (f fixture) listening(meta ...string) node.Config {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	f.must(err)
	return node.Config{Listener: listener, Address: listener.Addr().String(), Meta: meta, Secret: clusterSecret}
}

func (f fixture) withMetaserver(config node.Config) node.Config {
	config.Metaserver = &metaserver.Config{Dir: f.newPath(), Replicas: 1}
	return config
}

func (f fixture) open(config node.Config) *node.Node {
	f.Helper()
	n, err := node.Open(f.ctx, config)
	f.must(err)
	f.Cleanup(func() { f.must(n.Close()) })
	if config.Metaserver != nil {
		n.Lead()
	}
	return n
}

func (f fixture) startGateway(n *node.Node) {
	secrets := node.Secrets{AccessKey: "root-access", SecretKey: "root-secret", MasterKey: "a master key for tests"}
	n.StartObjects(objects.Config{}, warm.Config{}, secrets, writeonce.Options{SpillDir: f.dir})
}

func diskAt(path string) tractserver.Config {
	return tractserver.Config{Path: path, MaxBytes: 256 << 20}
}

// addDisk returns once a new disk has joined, and the cluster has a table.
func (f fixture) addDisk(n *node.Node) {
	f.Helper()
	disk, err := n.AddDisk(f.ctx, diskAt(f.newPath()))
	f.must(err)
	f.eventually("the disk has joined", func() bool {
		layout := f.layout(n)
		_, joined := layout.Member(disk.ID)
		return joined && layout.Table(tlt.Hot) != nil
	})
}

func (f fixture) layout(n *node.Node) *model.Layout {
	f.Helper()
	layout, err := n.Reach(f.ctx)
	f.must(err)
	return layout
}

// overview returns an empty one while there is no leader.
func (f fixture) overview(n *node.Node) *wire.Overview {
	overview, err := n.View.Metaserver().Overview(f.ctx)
	if err != nil {
		return &wire.Overview{Upgrade: &wire.UpgradeReport{}}
	}
	return overview
}

func TestAJobsErrorFailsTheNodeAndJobsStopInReverseOrder(t *testing.T) {
	f := newFixture(t)
	n := f.open(f.withMetaserver(node.Config{}))
	var stopped []string
	for _, name := range []string{"first", "second"} {
		n.Go(func(ctx context.Context) error {
			<-ctx.Done()
			stopped = append(stopped, name)
			return ctx.Err()
		})
	}
	failure := errors.New("the job cannot go on")
	n.Go(func(context.Context) error { return failure })
	if err := n.Wait(f.ctx); !errors.Is(err, failure) {
		t.Errorf("Wait returned %v", err)
	}
	if err := n.Close(); err != nil || !slices.Equal(stopped, []string{"second", "first"}) {
		t.Errorf("Close stopped %q, and returned %v", stopped, err)
	}
}

func TestThreeMetaserversFoundAClusterThatOutlivesItsLeader(t *testing.T) {
	f := newFixture(t)
	configs := []node.Config{f.withMetaserver(f.listening()), f.withMetaserver(f.listening()), f.withMetaserver(f.listening())}
	peers := []string{configs[0].Address, configs[1].Address, configs[2].Address}
	// Each Open waits for a majority of the peers, so they must run together.
	metaservers, errs := make([]*node.Node, len(peers)), make([]error, len(peers))
	var opening sync.WaitGroup
	for i, config := range configs {
		config.Meta = peers
		opening.Go(func() { metaservers[i], errs[i] = node.Open(f.ctx, config) })
	}
	opening.Wait()
	f.must(errors.Join(errs...))
	for _, n := range metaservers {
		t.Cleanup(func() { f.must(n.Close()) })
		n.Lead()
	}
	f.addDisk(f.open(f.listening(peers...)))
	writer, reader := f.open(node.Config{Meta: peers, Secret: clusterSecret}), f.open(node.Config{Meta: peers, Secret: clusterSecret})
	f.startGateway(writer)
	f.startGateway(reader)

	photo := strings.Repeat("meow", 1024)
	bucket, err := writer.Catalog.CreateBucket(f.ctx, catalog.Bucket{Name: "photos", Owner: "root"}, nil)
	f.must(err)
	content := objects.Content{Body: strings.NewReader(photo), Size: int64(len(photo))}
	f.must(writer.Objects.Put(f.ctx, bucket, &catalog.Object{Summary: catalog.Summary{Key: "cat"}}, content, nil))

	var overview *wire.Overview
	f.eventually("all three vote", func() bool {
		overview = f.overview(reader)
		return len(overview.Metaservers) == 3
	})
	f.must(metaservers[slices.Index(peers, overview.Leader)].Close())
	f.must(reader.ReachCatalog(f.ctx))
	object, err := reader.Catalog.Object(f.ctx, bucket, "cat", nil)
	f.must(err)
	body, err := reader.Objects.Open(f.ctx, object, objects.Span{Length: object.Size}, nil)
	f.must(err)
	defer body.Close()
	if got, err := io.ReadAll(body); string(got) != photo || err != nil {
		t.Fatalf("read %d bytes, %v", len(got), err)
	}
}

func TestANewMetaserverJoinsTheClusterOfItsPeers(t *testing.T) {
	f := newFixture(t)
	config := f.withMetaserver(f.listening())
	first := f.open(config)
	cluster := f.layout(first).Cluster
	second := f.open(f.withMetaserver(f.listening(config.Address)))
	f.eventually("both vote", func() bool { return len(f.overview(first).Metaservers) == 2 })
	if got := f.layout(second).Cluster; got != cluster {
		t.Errorf("it is in the cluster %s, not %s", got, cluster)
	}
}

func TestANodeWithTheWrongSecretFailsAndDoesNotWait(t *testing.T) {
	f := newFixture(t)
	config := f.withMetaserver(f.listening())
	f.layout(f.open(config))

	gateway := f.open(node.Config{Meta: []string{config.Address}, Secret: "another secret of the same length"})
	f.startGateway(gateway)
	if err := gateway.Wait(f.ctx); !errors.Is(err, base.ErrWrongSecret) {
		t.Errorf("a gateway: %v", err)
	}
	peer := f.withMetaserver(f.listening(config.Address))
	peer.Secret = "another secret of the same length"
	if _, err := node.Open(f.ctx, peer); !errors.Is(err, base.ErrWrongSecret) || metaserver.Exists(peer.Metaserver.Dir) {
		t.Errorf("a metaserver: %v", err)
	}
}

func TestAGatewayFailsIfTheClustersCatalogIsElsewhere(t *testing.T) {
	f := newFixture(t)
	n := f.open(f.withMetaserver(node.Config{}))
	f.layout(n)
	f.must(n.View.Metaserver().Execute(f.ctx, wire.Command{Kind: wire.NameCatalog, Catalog: model.CatalogID{1, 2, 3}}))
	f.startGateway(n)
	if err := n.Wait(f.ctx); err == nil || !strings.HasSuffix(err.Error(), "is in PostgreSQL: give --catalog") {
		t.Errorf("Wait returned %v", err)
	}
	if _, err := n.Catalog.CreateBucket(f.ctx, catalog.Bucket{Name: "photos", Owner: "root"}, nil); err == nil {
		t.Error("the wrong catalog has taken a bucket")
	}
}

func TestTheLeaderHearsOfANodesRolesAndRelease(t *testing.T) {
	f := newFixture(t)
	n := f.open(f.withMetaserver(node.Config{Name: "box", Release: "v1.2.3", HoldFormat: true}))
	f.addDisk(n)
	f.startGateway(n)
	want := []wire.Role{wire.RoleGateway, wire.RoleMetaserver, wire.RoleTractserver}
	f.eventually("the leader lists the node", func() bool {
		return slices.ContainsFunc(f.overview(n).Upgrade.Servers, func(s wire.Server) bool {
			return s.Name == "box" && s.Release == "v1.2.3" && s.HoldsFormat && slices.Equal(slices.Sorted(slices.Values(s.Roles)), want)
		})
	})
}

func TestDisksJoinInOrderAndAnAbsentOneIsAddedWhenItAppears(t *testing.T) {
	f := newFixture(t)
	n := f.open(f.withMetaserver(node.Config{}))
	paths := []string{f.newPath(), f.newPath(), f.newPath()}
	places := []node.Place{{Config: diskAt(paths[0])}, {Config: diskAt(paths[1])}, {Config: diskAt(paths[2])}}
	places[1].Existing = true
	absent, err := n.AddDisks(f.ctx, places, func(node.Place, node.Disk) error { return nil })
	if !errors.Is(absent, tractserver.ErrMissing) || err != nil {
		t.Fatalf("absent: %v; error: %v", absent, err)
	}
	f.eventually("the absence is a concern", func() bool {
		concerns := n.Concerns()
		return len(concerns) == 1 && strings.Contains(concerns[0].Text, paths[1])
	})

	f.must(tractserver.Create(f.ctx, paths[1]))
	f.eventually("all have joined", func() bool { return len(f.layout(n).Disks) == 3 && len(n.Concerns()) == 0 })
	disks := f.layout(n).Disks
	if got := []string{disks[0].Path, disks[2].Path, disks[1].Path}; !slices.Equal(got, paths) {
		t.Errorf("they joined as %+v", disks)
	}
}

func TestAWrongPathIsAnErrorAndNotAnAbsence(t *testing.T) {
	f := newFixture(t)
	n, path := f.open(f.withMetaserver(node.Config{})), f.newPath()
	f.must(os.WriteFile(path, []byte("someone's data"), 0o600))
	absent, err := n.AddDisks(f.ctx, []node.Place{{Config: diskAt(path)}}, func(node.Place, node.Disk) error { return nil })
	if absent != nil || err == nil || !strings.Contains(err.Error(), path+": device is neither blank nor an intact Flatstore disk") {
		t.Fatalf("absent: %v; error: %v", absent, err)
	}
}

func TestADiskThatWasDeclaredLostStaysOutAndTheNodeGoesOn(t *testing.T) {
	f := newFixture(t)
	config, path := f.withMetaserver(node.Config{}), f.newPath()
	config.Metaserver.AwayAfter = time.Second
	n := f.open(config)
	// The disk first runs outside the node, so that it can be stopped while the node goes on.
	settings := diskAt(path)
	settings.Cluster = n.View
	disk, err := tractserver.New(f.ctx, settings, f.layout(n))
	f.must(err)
	running, stop := context.WithCancel(f.ctx)
	defer stop()
	stopped := make(chan error, 1)
	go func() { stopped <- disk.Run(running) }()
	f.eventually("the disk has joined", func() bool { return len(f.layout(n).Disks) == 1 })
	stop()
	f.must(errors.Join(<-stopped, disk.Close()))

	f.eventually("the disk is given up", func() bool {
		return n.View.Metaserver().Execute(f.ctx, wire.Command{Kind: wire.LoseDisk, Disk: disk.ID()}) == nil
	})
	absent, err := n.AddDisks(f.ctx, []node.Place{{Config: diskAt(path)}}, func(node.Place, node.Disk) error { return nil })
	if !errors.Is(absent, tractserver.ErrDeclaredLost) || err != nil {
		t.Fatalf("absent: %v; error: %v", absent, err)
	}
}
