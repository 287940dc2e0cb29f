package remote

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/rpc/rpctest"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const testDisk tlt.DiskID = 0xd15c

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

func newNetwork(t testing.TB, plaintext bool) *Network {
	network, err := NewNetwork(Config{Secret: "the secret", Plaintext: plaintext})
	must(t, err)
	t.Cleanup(network.Close)
	return network
}

func modes() map[string]bool { return map[string]bool{"TLS": false, "Plaintext": true} }

// A host is a server that runs until it is stopped or its test ends.
type host struct {
	*Server
	address string
	stop    func()
}

func newHost(t testing.TB, network *Network) *host { return hostAt(t, network, rpctest.Listen(t)) }

func hostAt(t testing.TB, network *Network, listener net.Listener) *host {
	h := &host{address: listener.Addr().String()}
	h.Server = network.NewServer(listener, h.address)
	ctx, cancel := context.WithCancel(context.Background())
	served := make(chan error, 1)
	go func() { served <- h.Serve(ctx) }()
	h.stop = sync.OnceFunc(func() {
		cancel()
		if err := <-served; err != nil {
			t.Errorf("serve: %v", err)
		}
	})
	t.Cleanup(h.stop)
	return h
}

func (h *host) serveDisk(disk wire.Disk) {
	h.SetDisks(func(id tlt.DiskID) (wire.Disk, error) {
		if id != testDisk {
			return nil, fmt.Errorf("no disk %s: %w", id, base.ErrUnavailable)
		}
		return disk, nil
	})
}

func newTract(seed uint64, length int) *model.Tract {
	data := seeded.Bytes(seed, length)
	id := model.TractID{Blob: tlt.GUID(seeded.Bytes(seed, 16)), Tract: -1, Table: 300, Shard: 200}
	split := length / 2 / model.ChunkBytes * model.ChunkBytes
	return &model.Tract{
		TractInfo: model.TractInfo{ID: id, Kind: model.Mutable, Stamp: model.Stamp{Life: 3, Version: 1 << 50, Counter: 1 << 60}, Length: length},
		Data:      [][]byte{data[:split], data[split:]}, Sums: model.AppendSums(nil, id, 0, data),
	}
}

// A fakeDisk holds one tract, and notes what it was last asked.
type fakeDisk struct {
	mu    sync.Mutex
	tract model.Tract
	page  wire.TractPage
	usage wire.Usage
	asked any
	err   error
}

func (d *fakeDisk) note(asked any) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.asked = asked
	return d.err
}

func (d *fakeDisk) lastAsked() any {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.asked
}

func (d *fakeDisk) fail(err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.err = err
}

func (d *fakeDisk) WriteTract(_ context.Context, tract *model.Tract, options wire.WriteOptions) error {
	if err := errors.Join(d.note(options), tract.Verify()); err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.tract = model.Tract{TractInfo: tract.TractInfo, Data: [][]byte{bytes.Join(tract.Data, nil)}, Sums: slices.Clone(tract.Sums)}
	return nil
}

var fakeLoad = wire.Load{Took: 12_345_678, Transfers: 3, Bytes: 1 << 24}

func (d *fakeDisk) ReadTract(_ context.Context, id model.TractID, offset int, buf []byte) (wire.Reading, error) {
	n, sums, err := d.read(id, offset, buf)
	return wire.Reading{Bytes: n, Sums: sums, Load: fakeLoad}, err
}

func (d *fakeDisk) read(id model.TractID, offset int, buf []byte) (int, []uint32, error) {
	d.mu.Lock()
	tract := d.tract
	d.mu.Unlock()
	if id != tract.ID || tract.Data == nil || offset < 0 || offset > tract.Length {
		return 0, nil, base.ErrNoTract
	}
	n := copy(buf, tract.Data[0][offset:])
	return n, tract.Sums[offset/model.ChunkBytes:][:model.Chunks(n)], nil
}

func (d *fakeDisk) FetchTract(_ context.Context, id model.TractID, buf []byte) (*model.Tract, error) {
	n, sums, err := d.read(id, 0, buf)
	d.mu.Lock()
	defer d.mu.Unlock()
	if err == nil && n < d.tract.Length {
		err = base.ErrCorrupt
	}
	return &model.Tract{TractInfo: d.tract.TractInfo, Data: [][]byte{buf[:n]}, Sums: sums}, err
}

func (d *fakeDisk) DeleteTracts(_ context.Context, ids []model.TractID) error { return d.note(ids) }
func (d *fakeDisk) Usage(context.Context) (wire.Usage, error)                 { return d.usage, nil }
func (d *fakeDisk) Probe(context.Context) error                               { return d.note("probe") }

func (d *fakeDisk) ListTracts(_ context.Context, cursor uint32) (wire.TractPage, error) {
	return d.page, d.note(cursor)
}

func (d *fakeDisk) ListRows(_ context.Context, query *wire.RowQuery) (wire.TractPage, error) {
	return d.page, d.note(query)
}

func (d *fakeDisk) ReadMutable(_ context.Context, id model.TractID, version tlt.Epoch, offset int, buf []byte) (model.TractInfo, int, []uint32, error) {
	n, sums, err := d.read(id, offset, buf)
	return d.tract.TractInfo, n, sums, errors.Join(err, d.note(version))
}

func (d *fakeDisk) FreeTracts(_ context.Context, ids []model.TractID, life model.Life) error {
	return d.note([]any{ids, life})
}

func (d *fakeDisk) ApplyBlobOp(_ context.Context, op wire.BlobOp, version tlt.Epoch) (wire.BlobResult, error) {
	return filled[wire.BlobResult](), d.note([]any{op, version})
}

// A fakeMeta is a metaserver that leads unless it is given an error to return.
type fakeMeta struct {
	undumped []kv.Record
	store    kv.Store
	layout   *model.Layout
	overview *wire.Overview
	calls    atomic.Int32

	mu     sync.Mutex
	voters []string
	asked  any
	err    error
	// afterCommit decides what a commit that was applied returns.
	afterCommit func() error
}

func newMeta() *fakeMeta {
	return &fakeMeta{store: kvtest.NewMemory(), layout: &model.Layout{Epoch: 7}}
}

func (m *fakeMeta) set(change func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change()
}

func (m *fakeMeta) fail(err error)        { m.set(func() { m.err = err }) }
func (m *fakeMeta) follow(address string) { m.fail(&base.NotLeaderError{Leader: address}) }

func (m *fakeMeta) note(asked any) (err error) {
	m.calls.Add(1)
	m.set(func() { m.asked, err = asked, m.err })
	return err
}

func (m *fakeMeta) lastAsked() (asked any) {
	m.set(func() { asked = m.asked })
	return asked
}

func (m *fakeMeta) Voters() (voters []string) {
	m.set(func() { voters = m.voters })
	return voters
}

func (m *fakeMeta) Store() kv.Store { return m }
func (m *fakeMeta) Founded() bool   { return true }

// DumpPage takes the whole dump at first, and then gives it in halves.
func (m *fakeMeta) DumpPage(ctx context.Context, cursor []byte) (records []kv.Record, next []byte, err error) {
	m.set(func() {
		if len(cursor) > 0 {
			records = m.undumped
			return
		}
		err = m.store.(kv.Dumper).Dump(ctx, func(r kv.Record) error {
			r.Key, r.Value = bytes.Clone(r.Key), bytes.Clone(r.Value)
			records = append(records, r)
			return nil
		})
		records, m.undumped, next = records[:len(records)/2], records[len(records)/2:], []byte("the rest")
	})
	return records, next, err
}

func (m *fakeMeta) Read(ctx context.Context, query kv.Query) (kv.Result, error) {
	if err := m.note(nil); err != nil {
		return kv.Result{}, err
	}
	return m.store.Read(ctx, query)
}

func (m *fakeMeta) Commit(ctx context.Context, txn *kv.Txn) (kv.Revision, error) {
	if err := m.note(nil); err != nil {
		return 0, err
	}
	revision, err := m.store.Commit(ctx, txn)
	var after func() error
	m.set(func() { after = m.afterCommit })
	if after != nil {
		return 0, after()
	}
	return revision, err
}

func (m *fakeMeta) Layout(context.Context, *model.Layout) (*model.Layout, error) {
	return m.layout, m.note(nil)
}

func (m *fakeMeta) Heartbeat(_ context.Context, beat *wire.Heartbeat) (tlt.Epoch, error) {
	return m.layout.Epoch, m.note(beat)
}

func (m *fakeMeta) Overview(context.Context) (*wire.Overview, error)    { return m.overview, m.note(nil) }
func (m *fakeMeta) Suspect(_ context.Context, disk tlt.DiskID) error    { return m.note(disk) }
func (m *fakeMeta) Execute(_ context.Context, order wire.Command) error { return m.note(order) }

func (m *fakeMeta) Attest(_ context.Context, a wire.Attestation) (wire.Endorsement, error) {
	return wire.Endorsement{Mark: a.Mark, Generation: a.Generation + 1}, m.note(a)
}

func (m *fakeMeta) Announce(_ context.Context, server wire.Server) (wire.FormatState, error) {
	return wire.FormatState{Format: server.Format, Due: true}, m.note(server)
}

func (m *fakeMeta) NoteOlderClient(bool) {}

func hostMeta(t testing.TB, network *Network, meta *fakeMeta) *host {
	h := newHost(t, network)
	h.SetMetaserver(meta)
	return h
}
