package tractserver

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/blob/mutable"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// servingRow returns a mutable tract's row, if the row is at the given version
// and this disk is in it, neither away nor damaged.
func (s *diskServer) servingRow(ctx context.Context, id model.TractID, version tlt.Epoch) (tlt.Row, error) {
	if !id.Mutable() {
		return tlt.Row{}, fmt.Errorf("tract %s is not mutable: %w", id, base.ErrRefused)
	}
	layout, err := s.await(ctx, version)
	if err != nil {
		return tlt.Row{}, err
	}
	if layout.damaged {
		return tlt.Row{}, fmt.Errorf("%w: the disk's slots are about to be refilled", base.ErrUnavailable)
	}
	row, slot, ok := s.ownSlot(id)
	if !ok || row.Version != version || slot.State == tlt.Away {
		return tlt.Row{}, fmt.Errorf("tract %s at version %d: %w", id, version, base.ErrStaleRow)
	}
	return row, nil
}

// ReadMutable implements wire.BlobServer.
func (s *diskServer) ReadMutable(ctx context.Context, id model.TractID, version tlt.Epoch, offset int, buf []byte) (info model.TractInfo, n int, sums []uint32, err error) {
	if _, err := s.servingRow(ctx, id, version); err != nil {
		return model.TractInfo{}, 0, nil, err
	}
	if len(buf) > 0 {
		s.pacer.noteClient()
		if err := s.limiter.Wait(ctx, len(buf)); err != nil {
			return model.TractInfo{}, 0, nil, err
		}
	}
	info, n, sums, err = s.disk.ReadStampedContext(ctx, id, offset, buf)
	if errors.Is(err, base.ErrNoTract) {
		info, err = model.TractInfo{ID: id}, nil
	}
	// The disk may have left the row meanwhile, and dropped the tract.
	if _, moved := s.servingRow(ctx, id, version); moved != nil {
		return model.TractInfo{}, 0, nil, moved
	}
	return info, n, sums, err
}

// fetchMutable is FetchTract for a mutable tract, which may have been replaced
// since the caller looked it up.
func (s *diskServer) fetchMutable(ctx context.Context, was model.TractInfo, buf []byte) (*model.Tract, error) {
	if err := s.limiter.Wait(ctx, was.Length); err != nil {
		return nil, err
	}
	info, n, sums, err := s.disk.ReadStampedContext(ctx, was.ID, 0, buf)
	if err != nil {
		return nil, err
	}
	if n < info.Length {
		return nil, fmt.Errorf("tract %s has %d bytes: %w", info.ID, info.Length, base.ErrConflict)
	}
	return &model.Tract{TractInfo: info, Data: [][]byte{buf[:n]}, Sums: sums}, nil
}

// FreeTracts implements wire.BlobServer.
func (s *diskServer) FreeTracts(ctx context.Context, ids []model.TractID, life model.Life) error {
	if slices.ContainsFunc(ids, func(id model.TractID) bool { return !isMutableData(id) }) {
		return fmt.Errorf("only the data of mutable blobs can be freed: %w", base.ErrRefused)
	}
	return s.disk.FreeContext(ctx, ids, life)
}

func isMutableData(id model.TractID) bool { return id.Tract < model.MetadataID(id.Blob).Tract }

// ApplyBlobOp implements wire.BlobServer.
func (s *diskServer) ApplyBlobOp(ctx context.Context, op wire.BlobOp, version tlt.Epoch) (wire.BlobResult, error) {
	row, err := s.servingRow(ctx, model.MetadataID(op.Blob), version)
	if err != nil {
		return wire.BlobResult{}, err
	}
	if mutable.PrimaryOf(row) != s.id {
		return wire.BlobResult{}, fmt.Errorf("the disk is not the primary of blob %s: %w", op.Blob, base.ErrStaleRow)
	}
	return s.primary.Apply(ctx, op, row)
}
