package mutable

import (
	"context"
	"errors"
	"fmt"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

func wholeChunks(bytes int) int { return model.Chunks(bytes) * model.ChunkBytes }

// fetch returns the tract of the highest stamp, or one that has since replaced it.
// Its data is one piece, with a capacity of at least room, to be put in the pool.
func (s *survey) fetch(ctx context.Context, room int) (*model.Tract, error) {
	highest := s.highest()
	var errs []error
	lost := s.failures() == nil
	for i := range s.answers {
		a := &s.answers[i]
		if a.err != nil || a.corrupt || a.info.Stamp != highest.Stamp {
			continue
		}
		tract, err := s.fetchFrom(ctx, a, room)
		if err == nil {
			return tract, nil
		}
		errs, lost = append(errs, err), lost && a.corrupt
	}
	if lost {
		return s.overrule(ctx, highest.Stamp, room)
	}
	return nil, errors.Join(fmt.Errorf("tract %s: no disk supplied its latest write", s.id), errors.Join(errs...), s.failures())
}

// overrule is fetch when every copy of the highest write has rotted. If a current slot
// has less, that write was never acknowledged, and what the slot has takes its place.
// Its stamp is only just higher, and so below that of any write which follows.
func (s *survey) overrule(ctx context.Context, rotted model.Stamp, room int) (*model.Tract, error) {
	for i := range s.answers {
		a := &s.answers[i]
		if a.slot.State != tlt.Current || a.corrupt {
			continue
		}
		lesser, err := s.fetchFrom(ctx, a, room)
		switch {
		case a.corrupt:
			continue
		case err != nil || lesser.Stamp.Compare(rotted) >= 0:
			return lesser, err
		case lesser.Stamp.Life != rotted.Life:
			lesser.Data[0] = lesser.Data[0][:0]
		}
		rotted.Counter++
		return newTract(s.id, rotted, lesser.Data[0]), nil
	}
	return nil, fmt.Errorf("tract %s: %w", s.id, ErrLost)
}

func (s *survey) fetchFrom(ctx context.Context, a *answer, room int) (*model.Tract, error) {
	for _, length := range []int{wholeChunks(a.info.Length), model.MaxTractBytes} {
		buf := s.pool.Get(max(length, room))
		info, sums, err := s.ask(ctx, a, 0, buf[:length])
		if err == nil && info.Stamp.Compare(a.info.Stamp) >= 0 && info.Length <= length {
			return &model.Tract{TractInfo: info, Data: [][]byte{buf[:info.Length]}, Sums: sums}, nil
		}
		s.pool.Put(buf)
		if err != nil {
			return nil, err
		}
	}
	return nil, fmt.Errorf("tract %s has been freed: %w", s.id, base.ErrConflict)
}

// writeBack gives a tract to the slots that answered with less, so that no later
// read goes back on this one.
func (s *survey) writeBack(ctx context.Context, tract *model.Tract) error {
	behind := map[tlt.DiskID]bool{}
	for _, a := range s.answers {
		behind[a.slot.Disk] = a.err == nil && (a.badCopy() || a.info.Stamp != tract.Stamp)
	}
	return s.rows.WriteEach(ctx, s.id, s.row, func(ctx context.Context, slot tlt.Slot) error {
		if !behind[slot.Disk] {
			return nil
		}
		return unlessSuperseded(s.rows.WriteSlot(ctx, slot.Disk, tract, wire.WriteOptions{Version: s.row.Version, Repair: true}))
	})
}

// unlessSuperseded counts a write as done if a later one is there: it came just before that.
func unlessSuperseded(err error) error {
	if errors.Is(err, base.ErrSuperseded) {
		return nil
	}
	return err
}
