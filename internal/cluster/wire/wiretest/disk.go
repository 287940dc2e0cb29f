package wiretest

import (
	"bytes"
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/clock"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// An Op is a kind of request.
type Op int

// The requests of a tractserver.
const (
	Write Op = iota
	Read
	Delete
	List
)

// A Disk has only the methods that a client calls.
type Disk struct {
	wire.Disk
	// Suspected is set when a writer reports the disk.
	Suspected atomic.Bool
	// BytesRead counts the bytes that reads have asked for.
	BytesRead atomic.Int64

	cluster *Cluster
	hook    atomic.Pointer[func(Op) error]
	delay   atomic.Int64
	down    atomic.Bool
	mu      sync.Mutex
	tracts  map[model.TractID]*model.Tract
}

// Before has hook called before each request. If it returns an error, so does the request.
func (d *Disk) Before(hook func(Op) error) { d.hook.Store(&hook) }

// Fail makes every request fail with err, or none if it is nil.
func (d *Disk) Fail(err error) { d.Before(func(Op) error { return err }) }

// Slow makes every read take so long, unless its context ends first.
func (d *Disk) Slow(delay time.Duration) { d.delay.Store(int64(delay)) }

// SetDown makes every request fail at once, and has the metaserver know of it. Its slots stay as they are.
func (d *Disk) SetDown(down bool) { d.down.Store(down) }

func (d *Disk) do(op Op, request func() error) error {
	if d.down.Load() {
		return base.ErrUnavailable
	}
	if hook := d.hook.Load(); hook != nil {
		if err := (*hook)(op); err != nil {
			return err
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return request()
}

// IDs returns the names of the disk's tracts.
func (d *Disk) IDs() (ids []model.TractID) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for id := range d.tracts {
		ids = append(ids, id)
	}
	return ids
}

// Tract returns a copy of a tract's bytes, or nil.
func (d *Disk) Tract(id model.TractID) []byte {
	d.mu.Lock()
	defer d.mu.Unlock()
	if tract := d.tracts[id]; tract != nil {
		return bytes.Clone(tract.Data[0])
	}
	return nil
}

// Corrupt flips a bit at an offset of every tract that is long enough.
func (d *Disk) Corrupt(offset int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, tract := range d.tracts {
		if offset < tract.Length {
			tract.Data[0][offset] ^= 1
		}
	}
}

// WriteTract implements wire.TractServer.
func (d *Disk) WriteTract(_ context.Context, tract *model.Tract, options wire.WriteOptions) error {
	return d.do(Write, func() error {
		if row, ok := d.cluster.layout.Load().Row(tract.ID); !ok || options.Version != row.Version {
			return base.ErrStaleRow
		}
		if err := tract.Verify(); err != nil {
			return err
		}
		d.tracts[tract.ID] = &model.Tract{
			TractInfo: tract.TractInfo, Data: [][]byte{bytes.Join(tract.Data, nil)}, Sums: slices.Clone(tract.Sums),
		}
		return nil
	})
}

// ReadTract implements wire.TractServer.
func (d *Disk) ReadTract(ctx context.Context, id model.TractID, offset int, buf []byte) (reading wire.Reading, err error) {
	reading.Load.Took = time.Duration(d.delay.Load())
	if reading.Load.Took > 0 {
		if err := clock.Sleep(ctx, reading.Load.Took); err != nil {
			return wire.Reading{}, err
		}
	}
	err = d.do(Read, func() error {
		d.BytesRead.Add(int64(len(buf)))
		tract := d.tracts[id]
		if tract == nil {
			return base.ErrNoTract
		}
		reading.Bytes = copy(buf, tract.Data[0][offset:])
		reading.Sums = tract.Sums[offset/model.ChunkBytes:][:model.Chunks(reading.Bytes)]
		return model.Verify(id, offset, buf[:reading.Bytes], reading.Sums)
	})
	return reading, err
}

// FetchTract implements wire.Disk, for a buffer of the tract's length.
func (d *Disk) FetchTract(ctx context.Context, id model.TractID, buf []byte) (*model.Tract, error) {
	got, err := d.ReadTract(ctx, id, 0, buf)
	return &model.Tract{TractInfo: model.TractInfo{ID: id, Length: got.Bytes}, Data: [][]byte{buf[:got.Bytes]}, Sums: got.Sums}, err
}

// DeleteTracts implements wire.TractServer.
func (d *Disk) DeleteTracts(_ context.Context, ids []model.TractID) error {
	return d.do(Delete, func() error {
		for _, id := range ids {
			delete(d.tracts, id)
		}
		return nil
	})
}

// ListTracts implements wire.TractServer, in one page.
func (d *Disk) ListTracts(context.Context, uint32) (page wire.TractPage, err error) {
	err = d.do(List, func() error {
		for _, tract := range d.tracts {
			page.Tracts = append(page.Tracts, tract.TractInfo)
		}
		return nil
	})
	return page, err
}

func (d *Disk) dropTable(table tlt.TableID) {
	d.mu.Lock()
	defer d.mu.Unlock()
	maps.DeleteFunc(d.tracts, func(id model.TractID, _ *model.Tract) bool { return id.Table == table })
}
