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

// fetch reads the write with the highest stamp, or a later write that has since replaced it. The data is in
// one buffer with a capacity of at least room, which the caller must return to the pool.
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
		return s.fetchEarlierWrite(ctx, highest.Stamp, room)
	}
	return nil, errors.Join(fmt.Errorf("tract %s: no disk supplied its latest write", s.id), errors.Join(errs...), s.failures())
}

// fetchEarlierWrite is for when every copy of the highest write is corrupt. If a current slot holds an earlier
// write, the corrupt one was never acknowledged, so the earlier data can replace it. The data gets a stamp
// just above the corrupt write's, which is still below that of any later write.
func (s *survey) fetchEarlierWrite(ctx context.Context, corrupted model.Stamp, room int) (*model.Tract, error) {
	for i := range s.answers {
		a := &s.answers[i]
		if a.slot.State != tlt.Current || a.corrupt {
			continue
		}
		earlier, err := s.fetchFrom(ctx, a, room)
		switch {
		case a.corrupt:
			continue
		case err != nil || earlier.Stamp.Compare(corrupted) >= 0:
			return earlier, err
		case earlier.Stamp.Life != corrupted.Life:
			earlier.Data[0] = earlier.Data[0][:0]
		}
		corrupted.Counter++
		return newTract(s.id, corrupted, earlier.Data[0]), nil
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

// writeBack writes a tract to the slots that have an older or a bad copy, so that no later read returns older bytes.
func (s *survey) writeBack(ctx context.Context, tract *model.Tract) error {
	behind := map[tlt.DiskID]bool{}
	for _, a := range s.answers {
		behind[a.slot.Disk] = a.err == nil && (a.badCopy() || a.info.Stamp != tract.Stamp)
	}
	return s.rows.WriteEach(ctx, s.id, s.row, func(ctx context.Context, slot tlt.Slot) error {
		if !behind[slot.Disk] {
			return nil
		}
		return ignoreSuperseded(s.rows.WriteSlot(ctx, slot.Disk, tract, wire.WriteOptions{Version: s.row.Version, Repair: true}))
	})
}

// ignoreSuperseded counts a write as done if the disk has a later one: in effect it was written and then overwritten.
func ignoreSuperseded(err error) error {
	if errors.Is(err, base.ErrSuperseded) {
		return nil
	}
	return err
}
