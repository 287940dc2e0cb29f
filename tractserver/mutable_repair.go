package tractserver

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// scrubPatience is short, since the scrub will be back.
const scrubPatience = 3 * time.Second

// copyMutable stores the write that a peer listed, or a later one. An earlier one,
// from a disk that was away, would pass for all that the row has acknowledged.
func (s search) copyMutable(ctx context.Context, listed model.TractInfo, store func(*model.Tract)) error {
	holders := s.holders(listed.ID)
	err := s.copyAtLeast(ctx, holders, listed, store)
	if mustWait(err) || !errors.Is(err, base.ErrCorrupt) {
		if own, _ := s.disk.Stat(listed.ID); err != nil && own.Stamp == listed.Stamp {
			// It is the scrub that asks, and its own copy is bad.
			err = errors.Join(err, base.ErrCorrupt)
		}
		return err
	}
	// If a current slot has less, then the write that has rotted was never acknowledged.
	row, _ := s.rows.adopted.Load().Row(listed.ID)
	holders = slices.DeleteFunc(holders, func(disk tlt.DiskID) bool {
		slot, ok := row.Slot(disk)
		return !ok || slot.State != tlt.Current
	})
	anyWrite := listed
	anyWrite.Stamp = model.Stamp{}
	lesser := s.copyAtLeast(ctx, holders, anyWrite, store)
	if lesser == nil {
		return nil
	}
	return errors.Join(err, lesser)
}

// ruinOf returns the marker of a mutable tract. It has one byte, so that whoever fetches it asks for some.
func ruinOf(lost model.TractInfo) *model.Tract {
	data := []byte{0}
	lost.Kind, lost.Length = model.Ruined, len(data)
	return &model.Tract{TractInfo: lost, Data: [][]byte{data}, Sums: model.AppendSums(nil, lost.ID, 0, data)}
}

func (s *diskServer) copyAtLeast(ctx context.Context, holders []tlt.DiskID, least model.TractInfo, store func(*model.Tract)) error {
	buf, err := s.config.RepairMemory.Get(ctx, least.Length)
	if err != nil {
		return err
	}
	var tract *model.Tract
	err = s.askEach(ctx, holders, least.Length, func(ctx context.Context, peer wire.Disk) (err error) {
		tract, err = peer.FetchTract(ctx, least.ID, buf)
		if err == nil && tract.Stamp.Compare(least.Stamp) < 0 {
			return fmt.Errorf("it has an earlier write: %w", base.ErrNoTract)
		}
		return err
	})
	if err == nil {
		store(tract)
	}
	s.config.RepairMemory.Put(buf)
	if errors.Is(err, base.ErrConflict) && least.Length < model.MaxTractBytes {
		// It has grown, and may go on growing.
		least.Length = model.MaxTractBytes
		return s.copyAtLeast(ctx, holders, least, store)
	}
	return err
}

// scrubMutable frees a tract if its blob's metadata says that its life is over.
// Otherwise it mends it, and finishes any write of it whose writer has died.
func (s *diskServer) scrubMutable(ctx context.Context, tract model.TractInfo) error {
	// Asking also makes the primary settle the metadata tract.
	state, err := s.blobs.Stat(ctx, tract.ID.Blob)
	if !isMutableData(tract.ID) {
		return errors.Join(err, s.mend(ctx, tract.ID))
	}
	if life := tract.Stamp.Life; err == nil && lifeIsOver(life, state) {
		return s.disk.Free([]model.TractID{tract.ID}, life)
	}
	return errors.Join(err, s.mend(ctx, tract.ID), s.blobs.Converge(ctx, tract.ID))
}

func lifeIsOver(life model.Life, blob wire.BlobState) bool {
	return life < blob.Life || life == blob.Life && !blob.Live
}
