package mutable

import (
	"context"
	"errors"
	"math/rand/v2"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// randomBits is how many low bits of a stamp's counter are random, so that writers who saw the same stamp
// choose different ones.
const randomBits = 24

// stampAfter returns a stamp higher than last, which must be of the same life or an earlier one.
func stampAfter(last model.Stamp, life model.Life, version tlt.Epoch) model.Stamp {
	next := model.Stamp{Life: life, Version: version, Counter: 1<<randomBits | rand.Uint64N(1<<randomBits)}
	if last.Life == life && last.Version == version {
		next.Counter += last.Counter >> randomBits << randomBits
	}
	return next
}

func newTract(id model.TractID, stamp model.Stamp, data []byte) *model.Tract {
	return &model.Tract{
		TractInfo: model.TractInfo{ID: id, Kind: model.Mutable, Stamp: stamp, Length: len(data)},
		Data:      [][]byte{data}, Sums: model.AppendSums(nil, id, 0, data),
	}
}

// surveyToWrite surveys a tract before a write. It fails if a slot does not answer, or if a later life has written the tract.
func (c *Client) surveyToWrite(ctx context.Context, t tract, row tlt.Row) (*survey, error) {
	s := c.survey(ctx, t.id, row, 0, nil)
	if s.highest().Stamp.Life > t.life {
		return nil, notExist(t.id.Blob)
	}
	return s, s.validateForWrite(ctx)
}

// write replaces a tract. It reports whether all slots had it before, as read does.
//
// A retry keeps its stamp. With a higher one, a write that had been read and
// then overwritten would take effect a second time.
func (c *Client) write(ctx context.Context, t tract, data []byte) (onAllSlots bool, err error) {
	tract, stamped := newTract(t.id, model.Stamp{}, data), false
	err = c.transfer(ctx, "write", t.id, func(ctx context.Context, row tlt.Row) error {
		if !stamped {
			s, err := c.surveyToWrite(ctx, t, row)
			if err != nil {
				return err
			}
			last := s.highest().Stamp
			tract.Stamp, onAllSlots = stampAfter(last, t.life, row.Version), last.Life == t.life && s.slotsAgree()
		}
		err := c.rows.WriteAll(ctx, t.id, row, func(ctx context.Context, slot tlt.Slot) error {
			return ignoreSuperseded(c.rows.WriteSlot(ctx, slot.Disk, tract, wire.WriteOptions{Version: row.Version}))
		})
		// A conflict means that another writer drew the very same stamp.
		stamped = !errors.Is(err, base.ErrConflict)
		return err
	})
	return onAllSlots, err
}
