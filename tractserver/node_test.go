package tractserver

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"golang.org/x/sys/unix"

	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/view"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
	"github.com/flatstore/flatstore/tractserver/internal/disk"
)

// A node is a tractserver in a process of its own, with ways to disturb it.
type node struct {
	*diskServer
	t       *testing.T
	cluster *cluster
	config  Config
	// stop ends the run, and returns its error.
	stop func() error

	serving atomic.Pointer[diskServer]
	beat    atomic.Pointer[wire.Heartbeat]
	// A silent node answers no peer, and an uninformed one gets no layout.
	silent, uninformed atomic.Bool
	beforeFetch        atomic.Pointer[func(model.TractID)]
	afterList          atomic.Pointer[func()]
	// badSectors has the chunk of each model.TractID that the node's device cannot read for a peer.
	badSectors sync.Map
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got the error %v, want %v", err, want)
	}
}

func (c *cluster) newNode() *node {
	n := &node{t: c.t, cluster: c, config: Config{Path: filepath.Join(c.t.TempDir(), "disk"), MaxBytes: disk.MinBytes}}
	must(c.t, n.start())
	c.t.Cleanup(func() { _ = n.stop() }) // The tests that expect an error look at it.
	c.mu.Lock()
	c.nodes[n.id] = n
	c.mu.Unlock()
	c.publish(func(next *model.Layout) {
		next.Disks = append(next.Disks, model.Member{Disk: tlt.Disk{ID: n.id}, Address: "somewhere"})
	})
	return n
}

func (n *node) start() error {
	n.config.Cluster = view.NewView(scripted{node: n}, n.dial)
	n.config.RepairMemory = buffer.NewBudget(new(buffer.Pool), 64<<20)
	layout, err := n.config.Cluster.Refresh(n.t.Context())
	if err != nil {
		return err
	}
	server, err := newDiskServer(n.t.Context(), n.config, layout)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(n.t.Context())
	ended := make(chan error, 1)
	go func() { ended <- server.Run(ctx) }()
	n.diskServer = server
	n.serving.Store(server)
	n.stop = sync.OnceValue(func() error {
		n.serving.Store(nil)
		cancel()
		return errors.Join(<-ended, server.Close())
	})
	return nil
}

func (n *node) restart() {
	n.t.Helper()
	must(n.t, n.stop())
	must(n.t, n.start())
}

func (n *node) onFetch(hook func(model.TractID)) { n.beforeFetch.Store(&hook) }

func (n *node) onList(hook func()) { n.afterList.Store(&hook) }

// newTract returns a tract of noise, in a row, that no disk has yet.
func (c *cluster) newTract(row, length int) *model.Tract {
	id := model.TractID{Table: tlt.Hot}
	for found := false; !found; found = tlt.RowOf(id.Blob, 0, tableRows) == row {
		c.tracts++
		id.Blob = tlt.GUID(binary.BigEndian.AppendUint32([]byte("a test blob "), uint32(c.tracts)))
	}
	data := seeded.Bytes(uint64(c.tracts), length)
	return &model.Tract{
		TractInfo: model.TractInfo{ID: id, Kind: model.WriteOnce, Length: length},
		Data:      [][]byte{data}, Sums: model.AppendSums(nil, id, 0, data),
	}
}

// put writes a new tract to some disks, at its row's latest version.
func (c *cluster) put(row, length int, disks ...*node) *model.Tract {
	c.t.Helper()
	tract := c.newTract(row, length)
	options := wire.WriteOptions{Version: c.latest().Table(tlt.Hot).Rows[row].Version}
	for _, n := range disks {
		must(c.t, n.WriteTract(c.t.Context(), tract, options))
	}
	return tract
}

// has reports whether the medium has a tract intact.
func (n *node) has(tract *model.Tract) bool {
	got, err := n.FetchTract(n.t.Context(), tract.ID, make([]byte, tract.Length))
	return err == nil && bytes.Equal(got.Data[0], tract.Data[0])
}

func (n *node) wantOnly(tracts ...*model.Tract) {
	n.t.Helper()
	for _, tract := range tracts {
		if !n.has(tract) {
			n.t.Fatalf("the disk lacks a good copy of %s", tract.ID)
		}
	}
	if got := n.disk.Usage().Tracts; got != int64(len(tracts)) {
		n.t.Fatalf("the disk has %d tracts, want %d", got, len(tracts))
	}
}

// wantClaim checks the version that the last heartbeat claims row 0 to be full from. 0 is no claim.
func (n *node) wantClaim(since tlt.Epoch) {
	n.t.Helper()
	var want []wire.Filled
	if since != 0 {
		want = append(want, wire.Filled{Table: tlt.Hot, Since: since})
	}
	if got := n.beat.Load().Filled; !slices.Equal(got, want) {
		n.t.Fatalf("the disk claims %v, want %v", got, want)
	}
}

func (n *node) list(epoch tlt.Epoch, anyHolder bool) ([]model.TractInfo, error) {
	query := &wire.RowQuery{Table: tlt.Hot, Length: tableRows, Rows: []int{0}, Epoch: epoch, AnyHolder: anyHolder}
	page, err := n.ListRows(n.t.Context(), query)
	return page.Tracts, err
}

// holdCommits stops the disk in the commit of a tract. All that follows queues
// behind that, and shares one batch after release.
func (n *node) holdCommits(tract *model.Tract) (release func()) {
	held, done := make(chan struct{}), make(chan error, 1)
	go func() { done <- n.disk.Write(tract, disk.WriteOptions{Admit: func() error { <-held; return nil }}) }()
	synctest.Wait()
	release = sync.OnceFunc(func() {
		close(held)
		must(n.t, <-done)
	})
	n.t.Cleanup(release)
	return release
}

// spoil changes the first place in the disk's file that has these bytes.
func (n *node) spoil(pattern []byte) {
	n.t.Helper()
	contents, err := os.ReadFile(n.config.Path)
	must(n.t, err)
	at := bytes.Index(contents, pattern)
	if at < 0 {
		n.t.Fatal("the file does not have the bytes to spoil")
	}
	file, err := os.OpenFile(n.config.Path, os.O_WRONLY, 0)
	must(n.t, err)
	_, err = file.WriteAt([]byte{^pattern[0]}, int64(at))
	must(n.t, errors.Join(err, file.Sync(), file.Close()))
}

func (n *node) rot(tract *model.Tract, chunk int) {
	n.t.Helper()
	n.spoil(tract.Data[0][chunk*model.ChunkBytes:][:32])
}

// loseRecord restarts the disk without the journal's record of a tract.
func (n *node) loseRecord(tract *model.Tract) {
	n.t.Helper()
	must(n.t, n.stop())
	n.spoil(tract.ID.Blob[:])
	must(n.t, n.start())
}

// refuseWrites makes the server's descriptors of its file read-only.
func (n *node) refuseWrites() { n.reopenAs(os.O_RDONLY) }

// refuseReads makes every read of the device fail, until undo is called.
func (n *node) refuseReads() (undo func()) { return n.reopenAs(os.O_WRONLY) }

func (n *node) reopenAs(mode int) (undo func()) {
	n.t.Helper()
	var file, other unix.Stat_t
	must(n.t, unix.Stat(n.config.Path, &file))
	var fds []int
	for fd := range 1024 {
		if unix.Fstat(fd, &other) == nil && other.Dev == file.Dev && other.Ino == file.Ino {
			fds = append(fds, fd)
		}
	}
	reopen := func(mode int) {
		opened, err := os.OpenFile(n.config.Path, mode, 0)
		must(n.t, err)
		defer opened.Close()
		for _, fd := range fds {
			must(n.t, unix.Dup2(int(opened.Fd()), fd))
		}
	}
	reopen(mode)
	return func() { reopen(os.O_RDWR) }
}
