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

// scrubTimeout bounds the scrub's requests about mutable blobs. It is short,
// since the next pass tries again.
const scrubTimeout = 3 * time.Second

// copyMutable stores the write that a peer listed, or a later one. It refuses
// an earlier write, from a disk that was away: stored here, that would be taken
// for the latest that the row has acknowledged.
func (s search) copyMutable(ctx context.Context, listed model.TractInfo, store func(*model.Tract)) error {
	holders := s.holders(listed.ID)
	err := s.copyAtLeast(ctx, holders, listed, store)
	if isInconclusive(err) || !errors.Is(err, base.ErrCorrupt) {
		if own, _ := s.disk.Stat(listed.ID); err != nil && own.Stamp == listed.Stamp {
			// This disk has the listed write, so the caller is the scrub, and the
			// local copy is corrupt.
			err = errors.Join(err, base.ErrCorrupt)
		}
		return err
	}
	// Every copy of the listed write is corrupt. But if a current slot has an
	// earlier write, the listed one was never acknowledged, and the earlier will
	// do.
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

// mutableMarker returns the marker for a lost mutable tract. Its length is 1, so that
// a fetch of it reads data, and so fails. An empty read would succeed.
func mutableMarker(lost model.TractInfo) *model.Tract {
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
		// The tract has grown past the buffer and may grow again, so use the
		// largest.
		least.Length = model.MaxTractBytes
		return s.copyAtLeast(ctx, holders, least, store)
	}
	return err
}

// scrubMutable frees a tract if its blob has been deleted. Otherwise it repairs
// the tract, and completes any write of it whose writer has died.
func (s *diskServer) scrubMutable(ctx context.Context, tract model.TractInfo) error {
	// Stat also makes the primary bring the metadata tract's copies into
	// agreement.
	state, err := s.blobs.Stat(ctx, tract.ID.Blob)
	if !isMutableData(tract.ID) {
		return errors.Join(err, s.repairTract(ctx, tract.ID))
	}
	if life := tract.Stamp.Life; err == nil && blobDeleted(life, state) {
		return s.disk.Free([]model.TractID{tract.ID}, life)
	}
	return errors.Join(err, s.repairTract(ctx, tract.ID), s.blobs.Converge(ctx, tract.ID))
}

func blobDeleted(life model.Life, blob wire.BlobState) bool {
	return life < blob.Life || life == blob.Life && !blob.Live
}
