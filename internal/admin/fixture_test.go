package admin

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"reflect"
	"testing"
	"time"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/traffic"
	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/view"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/cluster/wire/wiretest"
	"github.com/flatstore/flatstore/internal/identity/accounts"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/meta/export"
	"github.com/flatstore/flatstore/internal/meta/keyring"
	"github.com/flatstore/flatstore/internal/object/objects"
	"github.com/flatstore/flatstore/internal/object/warm"
	"github.com/flatstore/flatstore/tlt"
)

const (
	firstMasterKey, secondMasterKey = "the first master key", "the second master key"
	metricsToken                    = "a-token-for-the-metrics"
	objectBytes                     = 2000
)

// A fixture is an admin server over a healthy cluster in memory, with the bucket "photos".
// It has six disks, and the hot table's one row is on the first three. What the metaserver
// reports is in layout and overview, which a test may change between requests.
type fixture struct {
	*testing.T
	cluster *wiretest.Cluster
	meta    *scriptedMetaserver
	store   *scriptedStore
	config  Config
	server  *Server
	client  *Client
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{T: t, cluster: wiretest.NewCluster(6), store: &scriptedStore{Source: kvtest.NewMemory().(export.Source)}}
	f.cluster.SetReplicas(3)
	layout, err := f.cluster.View().Refresh(t.Context())
	f.must(err)
	f.meta = &scriptedMetaserver{layout: *layout, overview: wire.Overview{
		Leader: "a:7000", Metaservers: []string{"a:7000", "b:7000", "c:7000"}, Backup: wire.BackupReport{Whole: true}, Upgrade: &wire.UpgradeReport{},
	}}
	f.meta.layout.Format = model.NewestFormat
	scripted := view.NewView(f.meta, nil)
	for i, member := range layout.Disks {
		scripted.Attach(member.ID, diskWithoutUsage{f.cluster.Disks[i]})
		f.meta.overview.Disks = append(f.meta.overview.Disks, wire.DiskReport{
			ID: member.ID, State: wire.DiskUp, Path: fmt.Sprint("/dev/disk", i+1), Usage: wire.Usage{CapacityBytes: 1 << 30, FreeBytes: 1 << 30},
		})
	}
	names, blobs := catalog.New(f.store), writeonce.New(f.cluster.View(), writeonce.Options{})
	t.Cleanup(blobs.Close)
	f.config = Config{
		Cluster: scripted, Catalog: names, CatalogStore: f.store, MetaStore: f.store,
		Objects: objects.New(names, blobs, objects.Config{}), Warm: warm.New(names, blobs, warm.Config{}),
		AccessKey: "root-access", SecretKey: "root-secret", MetricsToken: metricsToken, Version: "v1.2.3",
		Concerns: func() []wire.Concern { return nil }, SpillDir: t.TempDir(), Traffic: traffic.NewMeter(), CacheStats: blobs.CacheStats,
	}
	_, err = names.CreateBucket(t.Context(), catalog.Bucket{Name: "photos", Owner: "root"}, nil)
	f.must(err)
	f.startWithMasterKeys(firstMasterKey, "")
	return f
}

// startWithMasterKeys is start for a gateway with those keys, each of which is its own fingerprint.
func (f *fixture) startWithMasterKeys(current, previous string) {
	f.config.Ring, f.config.MasterKeys = keyring.New(f.config.Catalog, current, previous), Fingerprints{current, previous}
	f.config.Keys = accounts.New(f.config.Catalog, f.config.Ring, f.config.AccessKey, f.config.SecretKey)
	f.start()
}

// start starts a server with f.config, and points f.client at it.
func (f *fixture) start() {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	f.must(err)
	server, served := New(f.config), make(chan error)
	go func() { served <- server.Serve(f.Context(), listener) }()
	f.Cleanup(func() { f.must(<-served) })
	f.server, f.client = server, &Client{Address: listener.Addr().String(), Signer: auth.Signer{AccessKey: f.config.AccessKey, Secret: f.config.SecretKey}}
}

func (f *fixture) must(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f *fixture) equal(got, want any) {
	f.Helper()
	if !reflect.DeepEqual(got, want) {
		f.Errorf("\n got %#v\nwant %#v", got, want)
	}
}

// wantRefusal checks that the server, and not the client, gave an error with that text.
func (f *fixture) wantRefusal(err error, want string) {
	f.Helper()
	if refusal, ok := errors.AsType[*Error](err); !ok || refusal.Error() != want {
		f.Errorf("\n got %v\nwant %s", err, want)
	}
}

func errorOf[T any](_ T, err error) error { return err }

func (f *fixture) status() *Status {
	f.Helper()
	status, err := f.client.Status(f.Context())
	f.must(err)
	return status
}

// put stores an object in "photos", and returns its one tract.
func (f *fixture) put(key string) model.TractID {
	f.Helper()
	bucket, err := f.config.Catalog.Bucket(f.Context(), "photos")
	f.must(err)
	object, content := &catalog.Object{Summary: catalog.Summary{Key: key}}, objects.Content{Body: bytes.NewReader(make([]byte, objectBytes)), Size: objectBytes}
	f.must(f.config.Objects.Put(f.Context(), bucket, object, content, nil))
	return model.TractID{Blob: tlt.GUID(object.Parts[0].Blob), Table: tlt.Hot}
}

// send makes a request without the client, and returns the status and the body. Prepare may be nil.
func (f *fixture) send(method, path string, prepare func(*http.Request)) (status int, body string) {
	f.Helper()
	request, err := http.NewRequestWithContext(f.Context(), method, "http://"+f.client.Address+path, nil)
	f.must(err)
	if prepare != nil {
		prepare(request)
	}
	response, err := http.DefaultClient.Do(request)
	f.must(err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	f.must(err)
	return response.StatusCode, string(text)
}

func (f *fixture) sign(request *http.Request) { f.must(f.client.Signer.Sign(request, nil, time.Now())) }

// report returns what the metaserver says of the disk with that id.
func (f *fixture) report(id tlt.DiskID) *wire.DiskReport { return &f.meta.overview.Disks[id-1] }

func (f *fixture) setState(state wire.DiskState, ids ...tlt.DiskID) {
	for _, id := range ids {
		f.report(id).State = state
	}
}

// addTable adds a table of one row to the layout. With data above 0, it is a cell.
func (f *fixture) addTable(data int, disks ...tlt.DiskID) tlt.TableID {
	var row tlt.Row
	for column, disk := range disks {
		row.Slots = append(row.Slots, tlt.Slot{Disk: disk, Column: uint8(column)})
	}
	layout := &f.meta.layout
	layout.LastTable++
	layout.Tables = append(layout.Tables, &tlt.Table{ID: layout.LastTable, Width: len(disks), Data: data, Rows: []tlt.Row{row}})
	return layout.LastTable
}

// splitIntoSites puts disks 1 to 3 in oslo, and 4 to 6 in rome.
func (f *fixture) splitIntoSites() {
	for i := range f.meta.layout.Disks {
		f.meta.layout.Disks[i].Domain.Site = []string{"oslo", "rome"}[i/3]
	}
}

type scriptedMetaserver struct {
	wire.Metaserver
	layout   model.Layout
	overview wire.Overview
	commands []wire.Command
	// err, if set, is the answer to every call.
	err error
}

func (m *scriptedMetaserver) Layout(context.Context, *model.Layout) (*model.Layout, error) {
	return &m.layout, m.err
}

func (m *scriptedMetaserver) Overview(context.Context) (*wire.Overview, error) {
	return &m.overview, m.err
}

func (m *scriptedMetaserver) Execute(_ context.Context, command wire.Command) error {
	m.commands = append(m.commands, command)
	return m.err
}

type scriptedStore struct {
	export.Source
	lowOnSpace bool
	// err, if set, is the answer to every read.
	err error
}

func (s *scriptedStore) Read(ctx context.Context, query kv.Query) (kv.Result, error) {
	if s.err != nil {
		return kv.Result{}, s.err
	}
	result, err := s.Source.Read(ctx, query)
	result.LowOnSpace = s.lowOnSpace
	return result, err
}

// A diskWithoutUsage leaves the status with the usage that the metaserver reports.
type diskWithoutUsage struct{ wire.Disk }

func (diskWithoutUsage) Usage(context.Context) (wire.Usage, error) {
	return wire.Usage{}, base.ErrUnavailable
}
