package writeonce

import (
	"context"
	"crypto/subtle"
	"errors"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/internal/blob/schedule"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// A SiteRedundancy names the blobs in other sites from which a blob can be
// recomputed: their XOR is the blob's bytes, with each padded with zeros. It is
// either a plain copy, with the second element zero, or another volume and the
// XOR of the two.
type SiteRedundancy [2]Blob

func (g *SiteRedundancy) paired() bool { return g[1] != Blob{} }

func (g *SiteRedundancy) blobs() []Blob {
	if g.paired() {
		return g[:]
	}
	return g[:1]
}

// readOtherSites computes a range of a blob from its redundancy in other sites. Each
// of those blobs may itself need decoding.
func (c *Client) readOtherSites(ctx context.Context, redundancy SiteRedundancy, offset int64, into []byte) error {
	clear(into)
	var mu sync.Mutex
	reads, ctx := errgroup.WithContext(ctx)
	for _, blob := range redundancy.blobs() {
		reads.Go(func() error {
			return c.eachPiece(ctx, blob, offset, len(into), func(at int, piece []byte) {
				mu.Lock()
				defer mu.Unlock()
				subtle.XORBytes(into[at:], into[at:][:len(piece)], piece)
			})
		})
	}
	return reads.Wait()
}

// eachPiece reads as much of a range as a blob has, with one attempt at each span.
func (c *Client) eachPiece(ctx context.Context, blob Blob, offset int64, length int, visit func(at int, piece []byte)) error {
	s, err := c.shapeOf(ctx, blob)
	if err != nil {
		return err
	}
	for at, end := 0, int(min(int64(length), blob.Size-offset)); at < end; {
		tract, shard, from := s.locate(offset + int64(at))
		start, to := from-from%model.ChunkBytes, min(from+end-at, s.length(tract))
		source := span{shape: s, tract: tract, shard: shard, offset: start}
		row, err := c.rows.Row(ctx, source.id())
		if err != nil {
			return err
		}
		if source.buf, err = c.combining.Get(ctx, min(model.Chunks(to)*model.ChunkBytes, s.length(tract))-start); err != nil {
			return err
		}
		buf, err := c.readOnce(ctx, source, row)
		if err == nil {
			visit(at, buf[from-start:to-start])
		}
		c.combining.Put(buf)
		if err != nil {
			return err
		}
		at += to - from
	}
	return nil
}

// forecastOtherSites forecasts a read from other sites, going by the shards in which
// the span's range begins.
func (c *Client) forecastOtherSites(s span) (forecast schedule.Forecast) {
	layout := c.cluster.Layout()
	for _, blob := range s.redundancy.blobs() {
		source, err := shapeIn(layout, blob)
		if err != nil || layout.Depleted[blob.Table] != 0 {
			return schedule.Forecast{Time: c.options.Patience / 4}
		}
		if s.position() < blob.Size {
			tract, shard, _ := source.locate(s.position())
			row, _ := layout.Row(source.id(tract, shard))
			forecast = forecast.With(c.scheduler.Rank(row.Slots[shard:][:1], len(s.buf))[0].Forecast)
		}
	}
	return forecast
}

// failsForGood reports whether a failed read from other sites would fail again
// later: one of their stripes has more lost disks than parity, or bytes are
// lost and no disk that is away could bring them back.
func (g *SiteRedundancy) failsForGood(layout *model.Layout, failure error) bool {
	lost := map[tlt.DiskID]bool{}
	for _, member := range layout.Disks {
		lost[member.ID] = member.Phase == model.Lost
	}
	waiting := false
	for _, blob := range g.blobs() {
		s, err := shapeIn(layout, blob)
		if err != nil {
			return false
		}
		for stripe := range s.tracts() {
			row, _ := layout.Row(s.id(stripe, 0))
			gone := 0
			for _, slot := range row.Slots[:s.code.Width()] {
				if lost[slot.Disk] {
					gone++
				} else if slot.State != tlt.Current {
					waiting = true
				}
			}
			if gone > s.code.Parity {
				return true
			}
		}
	}
	return !waiting && errors.Is(failure, ErrLost)
}

// restoreStripe rewrites a whole stripe from other sites. It writes the same
// bytes as before, so it is safe alongside readers and other restores.
func (c *Client) restoreStripe(ctx context.Context, s shape, stripe int, redundancy SiteRedundancy) error {
	shards, err := c.encoding.GetAll(ctx, s.code.Width(), s.length(stripe))
	if err != nil {
		return err
	}
	defer c.encoding.PutAll(shards)
	reads, readCtx := errgroup.WithContext(ctx)
	reads.SetLimit(4)
	for column, shard := range shards[:s.code.Data] {
		reads.Go(func() error {
			return c.readOtherSites(readCtx, redundancy, span{shape: s, tract: stripe, shard: uint8(column)}.position(), shard)
		})
	}
	if err := reads.Wait(); err != nil {
		return err
	}
	return c.writeStripe(ctx, s, stripe, shards)
}
