package tractserver

import (
	"slices"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/blob/erasure"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// The tests' cell starts with one row.
const cellID, cellParity = tlt.Hot + 1, 2

// withCell runs a test on a 2+2 cell whose columns are the first four disks.
func withCell(t *testing.T, disks int, test func(c *cluster, d []*node)) {
	t.Helper()
	withDisks(t, disks, func(c *cluster, d []*node) {
		c.setCell(current(d[0]), current(d[1]), current(d[2]), current(d[3]))
		test(c, d)
	})
}

// setCell publishes the cell's row, lets the disks act on it, and returns its
// version. The first call sets the width, and a slot past that is pending for column 0.
func (c *cluster) setCell(slots ...tlt.Slot) tlt.Epoch {
	defer settle()
	return c.publish(func(next *model.Layout) {
		old, width := tlt.Row{}, len(slots)
		if cell := next.Table(cellID); cell != nil {
			old, width = cell.Rows[0], cell.Width
		}
		rows := []tlt.Row{changeRow(old, slots, width, next.Epoch)}
		next.Tables, next.LastTable = []*tlt.Table{{ID: cellID, Epoch: next.Epoch, Width: width, Data: width - cellParity, Rows: rows}}, cellID
	})
}

// newStripe returns the shards of a stripe that no disk has yet.
func (c *cluster) newStripe(length int) (stripe []*model.Tract) {
	c.t.Helper()
	code := c.latest().Table(cellID).Code()
	id, shards := c.newTract(0, 0).ID, make([][]byte, code.Width())
	for column := range shards {
		shards[column] = seeded.Bytes(uint64(c.tracts*code.Width()+column), length)
	}
	must(c.t, new(erasure.Coders).Encode(code, shards))
	for column, data := range shards {
		id.Table, id.Shard = cellID, uint8(column)
		stripe = append(stripe, &model.Tract{
			TractInfo: model.TractInfo{ID: id, Kind: model.WriteOnce, Length: length},
			Data:      [][]byte{data}, Sums: model.AppendSums(nil, id, 0, data),
		})
	}
	return stripe
}

// putStripe writes a new stripe's shards to those of its disks that are named.
func (c *cluster) putStripe(length int, disks ...*node) []*model.Tract {
	c.t.Helper()
	stripe, row := c.newStripe(length), c.latest().Table(cellID).Rows[0]
	for _, n := range disks {
		slot, _ := row.Slot(n.id)
		must(c.t, n.WriteTract(c.t.Context(), stripe[slot.Column], wire.WriteOptions{Version: row.Version}))
	}
	return stripe
}

func (c *cluster) lose(disks ...*node) {
	for _, n := range disks {
		n.silent.Store(true)
		c.setMember(n, func(member *model.Member) { member.Phase = model.Lost })
	}
}

// wantCellClaim is wantClaim for the cell.
func (n *node) wantCellClaim(since tlt.Epoch) {
	n.t.Helper()
	var want []wire.Filled
	if since != 0 {
		want = append(want, wire.Filled{Table: cellID, Since: since})
	}
	if got := n.beat.Load().Filled; !slices.Equal(got, want) {
		n.t.Fatalf("the disk claims %v, want %v", got, want)
	}
}

func TestADiskTakesOnlyTheShardOfItsColumn(t *testing.T) {
	withCell(t, 4, func(c *cluster, d []*node) {
		stripe, options := c.newStripe(100), wire.WriteOptions{Version: c.latest().Table(cellID).Epoch}
		wantError(c.t, d[1].WriteTract(c.t.Context(), stripe[0], options), base.ErrStaleRow)
		must(c.t, d[1].WriteTract(c.t.Context(), stripe[1], options))
		d[1].wantOnly(stripe[1])
		if usage := d[1].usage(); usage.WarmBytes == 0 || usage.WarmBytes != usage.UsedBytes {
			c.t.Fatalf("the disk has only a shard, and reports %+v", usage)
		}
	})
}

func TestAMoveCopiesItsShardAndTheOldOneStaysUntilTheRowIsWhole(t *testing.T) {
	withCell(t, 5, func(c *cluster, d []*node) {
		stripe := c.putStripe(100, d[:4]...)
		for _, n := range d[1:4] {
			n.onFetch(func(id model.TractID) { c.t.Errorf("shard %s was read, as if to decode", id) })
		}
		d[4].wantCellClaim(c.setCell(current(d[0]), current(d[1]), current(d[2]), current(d[3]), filling(d[4])))
		d[4].wantOnly(stripe[0])
		c.setCell(current(d[4]), current(d[1]), current(d[2]), away(d[3]))
		d[0].wantOnly(stripe[0])
		c.setCell(current(d[4]), current(d[1]), current(d[2]), current(d[3]))
		d[0].wantOnly()
		for column, n := range []*node{d[4], d[1], d[2], d[3]} {
			n.wantOnly(stripe[column])
		}
	})
}

func TestADiskThatReturnsInAnotherColumnSwapsItsShard(t *testing.T) {
	withCell(t, 5, func(c *cluster, d []*node) {
		stripe := c.putStripe(100, d[:4]...)
		// It never sees itself out of the row.
		d[0].uninformed.Store(true)
		c.setCell(filling(d[4]), current(d[1]), current(d[2]), current(d[3]))
		since := c.setCell(current(d[4]), current(d[1]), current(d[2]), filling(d[0]))
		d[0].uninformed.Store(false)
		settle()
		d[0].wantCellClaim(since)
		d[0].wantOnly(stripe[0], stripe[3])
		c.setCell(current(d[4]), current(d[1]), current(d[2]), current(d[0]))
		d[0].wantOnly(stripe[3])
	})
}

func TestShardsAreRebuiltInTheirColumnsAcrossADoubling(t *testing.T) {
	withCell(t, 5, func(c *cluster, d []*node) {
		var want []*model.Tract
		for range 4 {
			want = append(want, c.putStripe(100, d[:4]...)[2])
		}
		d[4].uninformed.Store(true)
		c.setCell(current(d[0]), current(d[1]), filling(d[4]), current(d[3]))
		for range 3 {
			c.publish(func(next *model.Layout) { next.Tables = []*tlt.Table{next.Tables[0].Doubled(next.Epoch)} })
		}
		d[4].uninformed.Store(false)
		settle()
		d[4].wantOnly(want...)
		if claims := d[4].beat.Load().Filled; len(claims) != 8 {
			c.t.Fatalf("of 8 rows, the disk claims %v", claims)
		}
	})
}

func TestADroppedCellLeavesNothing(t *testing.T) {
	withCell(t, 4, func(c *cluster, d []*node) {
		c.putStripe(100, d...)
		must(c.t, d[1].stop())
		c.publish(func(next *model.Layout) { next.Tables = nil })
		must(c.t, d[1].start())
		settle()
		for _, n := range d {
			n.wantOnly()
			if _, kept := n.disk.Records()[shareRecord(cellID)]; kept || n.usage().WarmBytes != 0 {
				c.t.Fatal("the disk still has the cell's rows, or counts its bytes")
			}
		}
	})
}

func TestScrubRebuildsShardsThatHaveRottedInDifferentPlaces(t *testing.T) {
	withCell(t, 4, func(c *cluster, d []*node) {
		stripe := c.putStripe(3*model.ChunkBytes+100, d...)
		for column, n := range d {
			n.rot(stripe[column], column)
		}
		d[0].scrubEvery(time.Minute)
		pass(3 * time.Minute)
		d[0].wantOnly(stripe[0])
		d[0].wantLost(0)
	})
}

func TestScrubReportsAShardThatCannotBeRebuilt(t *testing.T) {
	withCell(t, 4, func(c *cluster, d []*node) {
		stripe := c.putStripe(100, d[0], d[1])
		d[0].rot(stripe[0], 0)
		d[0].restart()
		pass(2 * scrubStep)
		d[0].wantLost(1)
	})
}

func TestScrubResurrectsNoShard(t *testing.T) {
	withCell(t, 4, func(c *cluster, d []*node) {
		stripe, fetch := c.putStripe(100, d...), make(chan struct{})
		d[0].rot(stripe[0], 0)
		for _, n := range d[1:] {
			n.onFetch(func(model.TractID) { <-fetch })
		}
		d[0].restart()
		pass(scrubStep + time.Second)
		must(c.t, d[0].DeleteTracts(c.t.Context(), []model.TractID{stripe[0].ID}))
		close(fetch)
		settle()
		d[0].wantOnly()
	})
}
