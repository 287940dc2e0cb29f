package writeonce

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
)

const (
	// lateShard is how long a shard may take before others are read in its place.
	lateShard = 200 * time.Millisecond
	// decodeBytes is how much of each shard is held for decoding at a time.
	decodeBytes = 512 << 10
)

// readShard reads a span from the one disk that holds it. If that disk is away,
// damaged or late, it decodes the span from the same range of other shards.
func (c *Client) readShard(ctx context.Context, s span, row tlt.Row) (damaged bool, err error) {
	own, direct := row.Slots[s.shard], errors.New("its disk is away")
	if own.State != tlt.Away {
		patience := lateShard
		if c.decoding.Tight() {
			// If many are late, the disks are busy, and decoding would multiply their load.
			patience = c.options.Patience / 4
		}
		soon, cancel := context.WithTimeout(ctx, patience)
		direct = c.readSlot(soon, own.Disk, s)
		if cancel(); direct == nil {
			return false, nil
		}
	}
	damaged = own.State == tlt.Current && isDamage(direct)
	if err = c.decode(ctx, s, row); err == nil || ctx.Err() != nil {
		return damaged, err
	}
	if !isDamage(direct) {
		// However slow or doubtful, it is now the only way.
		if direct = c.readSlotWithin(ctx, own.Disk, s, true); direct == nil {
			return false, nil
		}
	}
	if errors.Is(err, errTooFewShards) && (isDamage(direct) || own.State != tlt.Current) && row.CurrentSlots() >= s.code.Data {
		return damaged, fmt.Errorf("shard %s: %w: %w; %w", s.id(), ErrLost, direct, err)
	}
	return damaged, fmt.Errorf("shard %s: %w; %w", s.id(), direct, err)
}

// errTooFewShards means that every current slot has answered, and too few had their shards.
var errTooFewShards = errors.New("too few of the other shards are intact")

// decode computes a span from the other columns, reading only its range of them.
func (c *Client) decode(ctx context.Context, s span, row tlt.Row) error {
	others := slices.DeleteFunc(slices.Clone(row.Slots[:s.code.Width()]), func(slot tlt.Slot) bool { return slot.Column == s.shard })
	c.rows.Loads.Sort(others)
	for at := 0; at < len(s.buf); at += decodeBytes {
		corrupt, err := c.decodeSlice(ctx, s.slice(at, decodeBytes), others)
		if err != nil && corrupt && len(s.buf) > wire.ChunkBytes {
			err = c.decodeChunks(ctx, s.slice(at, decodeBytes), row.Slots[s.shard], others)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// decodeChunks pieces a span together from shards that are damaged in different
// places, its own among them.
func (c *Client) decodeChunks(ctx context.Context, s span, own tlt.Slot, others []tlt.Slot) error {
	for at := 0; at < len(s.buf); at += wire.ChunkBytes {
		chunk := s.slice(at, wire.ChunkBytes)
		_, err := c.decodeSlice(ctx, chunk, others)
		if err != nil && own.State != tlt.Away {
			// Silence is not loss, so it takes the place of errTooFewShards.
			if direct := c.readSlotWithin(ctx, own.Disk, chunk, true); !isDamage(direct) {
				err = direct
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// decodeSlice reads from the first slots. For each that fails it asks the next,
// and when some are late, all the rest. It reports whether one failed its checksum.
func (c *Client) decodeSlice(ctx context.Context, s span, others []tlt.Slot) (corrupt bool, err error) {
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
	shards, late := make([][]byte, s.code.Width()), time.After(lateShard)
	failure := errTooFewShards
	for have := 0; have < s.code.Data; {
		if ask(s.code.Data - have - running); running == 0 {
			return corrupt, failure
		}
		select {
		case <-late:
			ask(len(others))
		case o := <-outcomes:
			running, corrupt = running-1, corrupt || errors.Is(o.err, wire.ErrCorrupt)
			if slot := others[o.index]; o.err == nil {
				shards[slot.Column], have = bufs[o.index], have+1
			} else if slot.State == tlt.Current && !isDamage(o.err) {
				failure = fmt.Errorf("too few of the other shards can be read: %w", o.err)
			}
		}
	}
	return corrupt, c.coders.Rebuild(s.code, shards, int(s.shard), s.buf)
}

// slice returns up to length bytes of the span, from a whole number of chunks in.
func (s span) slice(at, length int) span {
	s.offset, s.buf = s.offset+at, s.buf[at:min(at+length, len(s.buf))]
	if s.sums != nil {
		s.sums = s.sums[at/wire.ChunkBytes:]
	}
	return s
}
