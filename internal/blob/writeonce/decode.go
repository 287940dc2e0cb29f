package writeonce

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/flatstore/flatstore/internal/blob/schedule"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

const (
	// lateShard is the shortest wait for the first shards before all the others
	// are requested too.
	lateShard = 200 * time.Millisecond
	// decodeBytes is how much of each shard is held for decoding at a time.
	decodeBytes = 512 << 10
)

// errTooFewShards means that every current slot has answered, and too few had their shards.
var errTooFewShards = errors.New("too few of the other shards are intact")

// otherShards ranks the columns that a span could be decoded from, and
// forecasts the time to read the best of them.
func (c *Client) otherShards(s span, row tlt.Row) (others []schedule.Choice, forecast schedule.Forecast) {
	slots := slices.DeleteFunc(slices.Clone(row.Slots[:s.code.Width()]), func(slot tlt.Slot) bool { return slot.Column == s.shard })
	others = c.scheduler.Rank(slots, len(s.buf))
	for _, other := range others[:s.code.Data] {
		forecast = forecast.With(other.Forecast)
	}
	return others, forecast
}

// decode computes a span from the other columns, reading only its range of them.
func (c *Client) decode(ctx context.Context, s span, row tlt.Row) error {
	for at := 0; at < len(s.buf); at += decodeBytes {
		badCopy, err := c.decodeSlice(ctx, s.slice(at, decodeBytes), row)
		if err != nil && badCopy && len(s.buf) > model.ChunkBytes {
			err = c.decodeChunks(ctx, s.slice(at, decodeBytes), row)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// decodeChunks pieces a span together from shards that are damaged in different
// places, its own among them.
func (c *Client) decodeChunks(ctx context.Context, s span, row tlt.Row) error {
	own := row.Slots[s.shard]
	for at := 0; at < len(s.buf); at += model.ChunkBytes {
		chunk := s.slice(at, model.ChunkBytes)
		_, err := c.decodeSlice(ctx, chunk, row)
		if err != nil && own.State != tlt.Away {
			// If the disk did not answer, the chunk is not known to be lost. So its
			// error replaces errTooFewShards.
			direct := c.readSlotWithin(ctx, own.Disk, chunk, c.options.Patience/4)
			if !isDamage(direct) {
				err = direct
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// decodeSlice reads from the best slots and decodes. When a read fails it tries
// the next slot, and when reads are late it tries all the rest. It reports
// whether any slot has a bad copy.
func (c *Client) decodeSlice(ctx context.Context, s span, row tlt.Row) (badCopy bool, err error) {
	others, forecast := c.otherShards(s, row)
	bufs, err := c.decoding.GetAll(ctx, len(others), len(s.buf))
	if err != nil {
		return false, err
	}
	defer c.decoding.PutAll(bufs)
	type outcome struct {
		index int
		err   error
	}
	outcomes, asked, running := make(chan outcome, len(others)), 0, 0
	ctx, cancel := context.WithTimeout(ctx, c.options.Patience/4)
	defer func() {
		for cancel(); running > 0; running-- {
			<-outcomes
		}
	}()
	ask := func(count int) {
		for ; count > 0 && asked < len(others); count-- {
			i, other := asked, s
			other.shard, other.buf, other.sums = others[i].Column, bufs[i], nil
			asked, running = asked+1, running+1
			go func() { outcomes <- outcome{i, c.readSlot(ctx, others[i].Disk, other)} }()
		}
	}
	shards, late := make([][]byte, s.code.Width()), time.After(max(lateShard, min(4*forecast.Time, c.options.Patience/8)))
	failure := errTooFewShards
	for have := 0; have < s.code.Data; {
		ask(s.code.Data - have - running)
		if running == 0 {
			return badCopy, failure
		}
		select {
		case <-late:
			ask(len(others))
		case o := <-outcomes:
			running, badCopy = running-1, badCopy || isBadCopy(o.err)
			if slot := others[o.index]; o.err == nil {
				shards[slot.Column], have = bufs[o.index], have+1
			} else if slot.State == tlt.Current && !isDamage(o.err) {
				failure = fmt.Errorf("too few of the other shards can be read: %w", o.err)
			}
		}
	}
	return badCopy, c.coders.Rebuild(s.code, shards, int(s.shard), s.buf)
}
