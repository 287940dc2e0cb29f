package writeonce

import (
	"bytes"
	"crypto/md5"
	"errors"
	"io"
	"slices"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/base/md5x2"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire/wiretest"
	"github.com/flatstore/flatstore/tlt"
)

// A cell is a cluster with three copies, and just enough disks for a code.
type cell struct {
	*wiretest.Cluster
	t      *testing.T
	client *Client
	code   Code
	table  TableID
}

func newCell(t *testing.T, data, parity int) *cell {
	c := &cell{t: t, code: Code{Data: data, Parity: parity}}
	c.client, c.Cluster = newClient(t, c.code.Width())
	c.SetReplicas(3)
	opening, err := c.client.OpenCells(t.Context(), c.code)
	if err != nil {
		t.Fatal(err)
	}
	c.table = opening.Cells[0].Table
	return c
}

func (c *cell) tryWrite(source io.Reader, size int) (Blob, error) {
	blob := newBlob(size)
	blob.Table = c.table
	return c.client.Write(c.t.Context(), blob, source, nil)
}

func (c *cell) write(data []byte) Blob {
	c.t.Helper()
	blob, err := c.tryWrite(bytes.NewReader(data), UnknownSize)
	if err != nil || blob.Size != int64(len(data)) {
		c.t.Fatalf("wrote %d bytes of %d: %v", blob.Size, len(data), err)
	}
	return blob
}

// away takes out the disks of these columns, brings back the rest, and tells the client.
func (c *cell) away(columns ...int) {
	states := make([]tlt.SlotState, len(c.Disks))
	for column, disk := range c.Disks {
		disk.Fail(nil)
		if slices.Contains(columns, column) {
			states[column] = tlt.Away
			disk.Fail(base.ErrUnavailable)
		}
	}
	c.SetStates(states...)
	if _, err := c.client.cluster.Refresh(c.t.Context()); err != nil {
		c.t.Fatal(err)
	}
}

// expectFormat compares the disks with the stored format, which it works out for itself.
func (c *cell) expectFormat(blob Blob, data []byte) {
	c.t.Helper()
	stripes := slices.Collect(slices.Chunk(data, c.code.Data*2<<20))
	for number, stripe := range stripes {
		length := (len(stripe) + c.code.Data - 1) / c.code.Data
		padded := slices.Concat(stripe, make([]byte, c.code.Data))
		for column, disk := range c.Disks {
			shard := disk.Tract(model.TractID{Table: c.table, Blob: blob.GUID, Tract: int32(number), Shard: uint8(column)})
			if len(shard) != length || column < c.code.Data && !bytes.Equal(shard, padded[column*length:][:length]) {
				c.t.Fatalf("of %d bytes, shard %d of stripe %d is wrong: it has %d bytes, want %d", len(data), column, number, len(shard), length)
			}
		}
	}
	if c.Tracts() != len(stripes)*c.code.Width() {
		c.t.Fatalf("%d shards for %d stripes", c.Tracts(), len(stripes))
	}
}

func TestEverySizeOfLastStripe(t *testing.T) {
	const stride = 3 * shardBytes
	c, all := newCell(t, 3, 2), seeded.Bytes(1, stride+10)
	sizes := []int{3*model.ChunkBytes + 1, shardBytes, shardBytes + 1, 2*shardBytes + 1, stride - 3, stride - 2, stride, stride + 1}
	for size := range 14 {
		sizes = append(sizes, size)
	}
	for _, size := range append(sizes, seeded.Rand(t).IntN(stride)) {
		blob := c.write(all[:size])
		c.expectFormat(blob, all[:size])
		c.away(0, 2)
		expectContent(t, c.client, blob, all[:size])
		c.away()
		if gone, err := c.client.Delete(t.Context(), blob); err != nil || len(gone) != 1 || c.Tracts() != 0 {
			t.Fatalf("%d shards are left of %d bytes: %v", c.Tracts(), size, err)
		}
	}
}

func TestAStripedWriteChecksItsSizeAndFeedsItsDigest(t *testing.T) {
	c, data := newCell(t, 2, 2), seeded.Bytes(1, 2*shardBytes+5)
	broken := errors.New("broken")
	if _, err := c.tryWrite(io.MultiReader(bytes.NewReader(data), iotest.ErrReader(broken)), UnknownSize); !errors.Is(err, broken) {
		t.Fatal(err)
	}
	for _, stated := range []int{len(data) - 1, len(data) + 1} {
		if _, err := c.tryWrite(bytes.NewReader(data), stated); !errors.Is(err, ErrSize) {
			t.Fatalf("%d bytes stated: %v", stated, err)
		}
	}
	blob, digest, want := newBlob(len(data)), md5x2.NewPool(2).New(), md5.Sum(data)
	blob.Table = c.table
	if _, err := c.client.Write(t.Context(), blob, bytes.NewReader(data), digest); err != nil || digest.Sum() != want {
		t.Fatalf("digest %x, %v", digest.Sum(), err)
	}
	c.expectFormat(blob, data)
}

func TestAStripedWriteNeedsEveryColumn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, data := newCell(t, 4, 2), seeded.Bytes(1, 5000)
		for column, disk := range c.Disks {
			for name, fault := range map[string]func(){"silent": func() { disk.Fail(base.ErrUnavailable) }, "away": func() { c.away(column) }} {
				fault()
				if _, err := c.tryWrite(bytes.NewReader(data), len(data)); !errors.Is(err, ErrUnavailable) || c.Tracts() != 0 {
					t.Fatalf("column %d %s: %d shards are left: %v", column, name, c.Tracts(), err)
				}
				c.away()
			}
		}
		c.away(5)
		time.AfterFunc(time.Second, func() { c.away() })
		c.expectFormat(c.write(data), data)
	})
}

func TestACellOpensOnlyWhileItIsAsSafeAsTheCopies(t *testing.T) {
	c := newCell(t, 4, 2)
	expect := func(when string, want error) {
		t.Helper()
		if _, err := c.client.OpenCells(t.Context(), c.code); !errors.Is(err, want) {
			t.Fatalf("%s: %v", when, err)
		}
	}
	c.away(5)
	expect("with a disk away", ErrUnavailable)
	c.SetStates(tlt.Current, tlt.Current, tlt.Current, tlt.Current, tlt.Filling, tlt.Filling)
	expect("with only k slots current", ErrUnavailable)
	c.away()
	expect("whole", nil)
	c.SetReplicas(4)
	expect("when the copies survive three disks", ErrNoCode)
}

func TestStripesTakeTurnsAtTheLeastMemory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// One stripe is more than the whole budget, and each writer wants two.
		c, data := newCell(t, 2, 3), seeded.Bytes(1, 2*shardBytes+5)
		for _, budget := range []**buffer.Budget{&c.client.encoding, &c.client.decoding, &c.client.reading} {
			*budget = buffer.NewBudget(new(buffer.Pool), 0)
		}
		source := c.write(data)
		c.Disks[0].Before(func(op wiretest.Op) error {
			if op == wiretest.Read {
				return base.ErrUnavailable
			}
			return nil
		})
		var copies errgroup.Group
		for range 3 {
			copies.Go(func() error {
				reader := c.client.NewReader(t.Context(), Extent{Blob: source, Length: source.Size})
				defer reader.Close()
				_, err := c.tryWrite(reader, len(data))
				return err
			})
		}
		if err := copies.Wait(); err != nil {
			t.Fatal(err)
		}
	})
}
