package mutable

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/clock"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// maxBackOff bounds the pause after a conflict, as a multiple of the time that the failed attempt took.
const maxBackOff = 16

// A patch is bytes for part of a tract. Applying it twice does no harm, since the
// range was handed to one caller alone.
type patch struct {
	offset int
	data   []byte
}

func (c *Client) applyPatches(ctx context.Context, t tract, patches []patch) ([]struct{}, error) {
	return make([]struct{}, len(patches)), c.transfer(ctx, "append to", t.id, func(ctx context.Context, row tlt.Row) error {
		for spread := time.Duration(2); ; spread = min(2*spread, maxBackOff) {
			began := time.Now()
			err := c.patchRow(ctx, t, row, patches)
			if !errors.Is(err, base.ErrConflict) {
				return err
			}
			if clock.Sleep(ctx, rand.N(spread*max(time.Since(began), time.Millisecond))) != nil {
				return err
			}
		}
	})
}

// patchRow reads, changes and writes a tract, all at one version of its row. A slot takes the write only if it
// has no stamp above the one that was read. So if two writers read the same write, each slot refuses one of
// them, and no acknowledged patch is undone.
func (c *Client) patchRow(ctx context.Context, t tract, row tlt.Row, patches []patch) error {
	s, err := c.surveyToWrite(ctx, t, row)
	if err != nil {
		return err
	}
	end := 0
	for _, p := range patches {
		end = max(end, p.offset+len(p.data))
	}
	var data []byte
	baseStamp := s.highest().Stamp
	if baseStamp.Life < t.life {
		data = c.pool.Get(end)[:0]
	} else if old, err := s.fetch(ctx, end); err == nil {
		data, baseStamp = old.Data[0], old.Stamp
	} else {
		return err
	}
	defer c.pool.Put(data)
	if baseStamp.Life > t.life {
		return notExist(t.id.Blob)
	}
	if end > len(data) {
		clear(data[len(data):end])
		data = data[:end]
	}
	for _, p := range patches {
		copy(data[p.offset:], p.data)
	}
	tract := newTract(t.id, stampAfter(baseStamp, t.life, row.Version), data)
	return c.rows.WriteAll(ctx, t.id, row, func(ctx context.Context, slot tlt.Slot) error {
		return c.rows.WriteSlot(ctx, slot.Disk, tract, wire.WriteOptions{Version: row.Version, Conditional: true, Base: baseStamp})
	})
}
