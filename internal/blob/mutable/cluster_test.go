package mutable

import (
	"bytes"
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/view"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/cluster/wire/wiretest"
	"github.com/flatstore/flatstore/tlt"
)

const testTimeout = 20 * time.Second

// A testCluster has one row of three disks in memory. The first is the primary.
// Package tractserver runs the same protocol on real disks.
type testCluster struct {
	*testing.T
	tables *wiretest.Cluster
	disks  []*memoryDisk
	client *Client
}

// inCluster runs a test on a fake clock, so that timeouts take no time.
func inCluster(t *testing.T, test func(*testCluster)) {
	synctest.Test(t, func(t *testing.T) {
		c := &testCluster{T: t, tables: wiretest.NewCluster(3)}
		for range 3 {
			c.disks = append(c.disks, &memoryDisk{layout: c.tables.View(), tracts: map[model.TractID]storedTract{}})
		}
		for _, disk := range c.disks {
			disk.primary = NewPrimary(c.newView(), testTimeout)
		}
		c.client = c.newClient()
		test(c)
	})
}

func (c *testCluster) newView() *view.View {
	v := view.NewView(c.tables.View().Metaserver(), nil)
	for i, disk := range c.disks {
		v.Attach(tlt.DiskID(i+1), disk)
	}
	return v
}

func (c *testCluster) newClient() *Client { return NewClient(c.newView(), testTimeout, 8) }

func (c *testCluster) wantError(err, want error) {
	c.Helper()
	if !errors.Is(err, want) {
		c.Fatalf("got the error %v, want %v", err, want)
	}
}

func (c *testCluster) must(err error) {
	c.Helper()
	c.wantError(err, nil)
}

func errorOf[T any](_ T, err error) error { return err }

// create makes the blob with the GUID 1, and appends text to it.
func (c *testCluster) create(text string) *Blob {
	c.Helper()
	blob, err := c.client.Create(c.Context(), tlt.GUID{1}, tlt.Hot)
	c.must(err)
	offset, err := blob.Extend(c.Context(), int64(len(text)))
	c.must(err)
	c.must(blob.WriteAppended(c.Context(), offset, []byte(text)))
	return blob
}

func (c *testCluster) read(blob *Blob) (string, error) {
	// Stale bytes in the buffer show if a read fails to overwrite them.
	buf := bytes.Repeat([]byte("?"), 1000)
	n, err := blob.ReadAt(c.Context(), buf, 0)
	return string(buf[:n]), err
}

func (c *testCluster) wantText(blob *Blob, want string) {
	c.Helper()
	if got, err := c.read(blob); got != want || err != nil {
		c.Fatalf("read %q, %v; want %q", got, err, want)
	}
}

// wantCopies checks what each disk holds of a blob's first tract. A copy that is bad or absent is "".
func (c *testCluster) wantCopies(blob *Blob, want [3]string) {
	c.Helper()
	var got [3]string
	for i, disk := range c.disks {
		disk.change(func() {
			if tract := disk.tracts[blob.tract(0).id]; tract.damage == nil {
				got[i] = string(tract.data)
			}
		})
	}
	if got != want {
		c.Fatalf("the disks hold %q, want %q", got, want)
	}
}

// damage makes reads of a blob's first tract fail on some disks, until it is written again.
func (c *testCluster) damage(blob *Blob, err error, disks ...int) {
	for _, i := range disks {
		disk, id := c.disks[i], blob.tract(0).id
		disk.change(func() {
			tract := disk.tracts[id]
			tract.damage = err
			disk.tracts[id] = tract
		})
	}
}

// writeToFirstDiskOnly leaves what a writer does that dies after one disk has taken its write.
func (c *testCluster) writeToFirstDiskOnly(blob *Blob, text string) {
	c.Helper()
	refuse := func(err error) {
		for _, disk := range c.disks[1:] {
			disk.change(func() { disk.writeError = err })
		}
	}
	refuse(base.ErrFull)
	c.wantError(blob.WriteTract(c.Context(), 0, []byte(text)), base.ErrFull)
	refuse(nil)
}

type storedTract struct {
	info   model.TractInfo
	data   []byte
	damage error
}

// A memoryDisk has the methods of wire.Disk that mutable blobs use.
type memoryDisk struct {
	wire.Disk
	layout  *view.View
	primary *Primary

	mu         sync.Mutex
	tracts     map[model.TractID]storedTract
	down       bool
	writeError error
	// loseReply, if set, is called once, after an extend whose reply is then lost.
	loseReply func()
}

func (d *memoryDisk) change(do func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	do()
}

func (d *memoryDisk) setDown(down bool) { d.change(func() { d.down = down }) }

func (d *memoryDisk) serve(request func() error) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.down {
		return base.ErrUnavailable
	}
	return request()
}

func (d *memoryDisk) serveAt(ctx context.Context, id model.TractID, version tlt.Epoch, request func(tlt.Row) error) error {
	layout, err := d.layout.Refresh(ctx)
	if err != nil {
		return err
	}
	return d.serve(func() error {
		row, _ := layout.Row(id)
		if row.Version != version {
			return base.ErrStaleRow
		}
		return request(row)
	})
}

func (d *memoryDisk) WriteTract(ctx context.Context, tract *model.Tract, options wire.WriteOptions) error {
	return d.serveAt(ctx, tract.ID, options.Version, func(tlt.Row) error {
		held := d.tracts[tract.ID].info.Stamp
		switch {
		case d.writeError != nil:
			return d.writeError
		case options.Conditional && held.Compare(options.Base) > 0:
			return base.ErrConflict
		case tract.Stamp.Compare(held) < 0:
			return base.ErrSuperseded
		}
		d.tracts[tract.ID] = storedTract{info: tract.TractInfo, data: bytes.Join(tract.Data, nil)}
		return tract.Verify()
	})
}

func (d *memoryDisk) ReadMutable(
	ctx context.Context, id model.TractID, version tlt.Epoch, offset int, buf []byte,
) (info model.TractInfo, n int, sums []uint32, err error) {
	err = d.serveAt(ctx, id, version, func(tlt.Row) error {
		tract := d.tracts[id]
		if len(buf) > 0 && tract.damage != nil {
			return tract.damage
		}
		info, n = tract.info, copy(buf, tract.data[min(offset, len(tract.data)):])
		sums = model.AppendSums(nil, id, offset, buf[:n])
		return nil
	})
	return info, n, sums, err
}

func (d *memoryDisk) FreeTracts(_ context.Context, ids []model.TractID, life model.Life) error {
	return d.serve(func() error {
		for _, id := range ids {
			if d.tracts[id].info.Stamp.Life <= life {
				delete(d.tracts, id)
			}
		}
		return nil
	})
}

func (d *memoryDisk) ListTracts(context.Context, uint32) (page wire.TractPage, err error) {
	err = d.serve(func() error {
		for _, tract := range d.tracts {
			page.Tracts = append(page.Tracts, tract.info)
		}
		return nil
	})
	return page, err
}

func (d *memoryDisk) ApplyBlobOp(ctx context.Context, op wire.BlobOp, version tlt.Epoch) (wire.BlobResult, error) {
	var row tlt.Row
	var loseReply func()
	err := d.serveAt(ctx, model.MetadataID(op.Blob), version, func(current tlt.Row) error {
		row = current
		if op.Kind == wire.ExtendBlob {
			loseReply, d.loseReply = d.loseReply, nil
		}
		return nil
	})
	if err != nil {
		return wire.BlobResult{}, err
	}
	result, err := d.primary.Apply(ctx, op, row)
	if loseReply != nil {
		loseReply()
		return wire.BlobResult{}, base.ErrUnavailable
	}
	return result, err
}
