package mutable

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/blob/rows"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/view"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// PrimaryOf returns the disk of a row's first current slot, or 0 if it has none.
func PrimaryOf(row tlt.Row) tlt.DiskID {
	if i := slices.IndexFunc(row.Slots, func(slot tlt.Slot) bool { return slot.State == tlt.Current }); i >= 0 {
		return row.Slots[i].Disk
	}
	return 0
}

// A Primary applies the operations on blobs' metadata, in order. It keeps no state between batches, so a
// restart, a change of primary and a retry after a failure need no recovery code.
type Primary struct {
	replicas
	batches batcher[batchKey, request, wire.BlobResult]
}

// A batchKey groups the operations on one blob that were sent under one version of its metadata row.
type batchKey struct {
	blob    tlt.GUID
	version tlt.Epoch
}

type request struct {
	op  wire.BlobOp
	row tlt.Row
}

// NewPrimary returns a primary that waits up to timeout for the other disks of a row.
func NewPrimary(cluster *view.View, timeout time.Duration) *Primary {
	p := &Primary{replicas: replicas{rows.New(cluster, timeout), new(buffer.Pool)}}
	p.batches.run = p.applyBatch
	return p
}

// Apply makes one attempt at an operation. The calling disk must be the primary of row, the blob's metadata row.
func (p *Primary) Apply(ctx context.Context, op wire.BlobOp, row tlt.Row) (wire.BlobResult, error) {
	if op.Kind > wire.DeleteBlob {
		return wire.BlobResult{}, fmt.Errorf("an operation of kind %d was %w", op.Kind, base.ErrNewerFormat)
	}
	return p.batches.do(ctx, batchKey{op.Blob, row.Version}, request{op, row})
}

func (p *Primary) applyBatch(ctx context.Context, t batchKey, requests []request) ([]wire.BlobResult, error) {
	s := p.survey(ctx, model.MetadataID(t.blob), requests[0].row, 0, nil)
	if err := s.validateForRead(ctx); err != nil {
		return nil, err
	}
	m, baseStamp, err := s.metadata(ctx)
	if err != nil {
		return nil, err
	}
	before := m.BlobState
	results := make([]wire.BlobResult, len(requests))
	for i, r := range requests {
		results[i].Verdict, results[i].Value = m.apply(r.op, t.version)
	}
	for i := range results {
		results[i].State = m.BlobState
	}
	// A state that an earlier primary prepared may be on a disk that is away, and come back with it. So a state is
	// written again with this version's stamp, which is higher, before anything is answered from it.
	committedInVersion := s.slotsAgree() && baseStamp == s.highest().Stamp && (baseStamp.Version == t.version || baseStamp == model.Stamp{})
	if committedInVersion && m.BlobState == before {
		return results, nil
	}
	if err := s.validateForWrite(ctx); err != nil {
		return nil, err
	}
	// Every write but a create may use the disk's reserved space, since a full disk must still take deletes.
	options := wire.WriteOptions{Version: t.version, Repair: before.Live || !m.Live, Conditional: true, Base: baseStamp}
	return results, p.commit(ctx, s.row, newTract(s.id, stampAfter(baseStamp, 0, t.version), m.encode()), options)
}

// metadata returns the highest state, committed or only prepared.
func (s *survey) metadata(ctx context.Context) (metadata, model.Stamp, error) {
	if s.highest().Stamp == (model.Stamp{}) {
		return metadata{}, model.Stamp{}, nil
	}
	tract, err := s.fetch(ctx, 0)
	if err != nil {
		return metadata{}, model.Stamp{}, err
	}
	defer s.pool.Put(tract.Data[0])
	if tract.Length == 0 {
		// The blob's first state was only prepared, and its copies are corrupt, so the blob was never created.
		return metadata{}, tract.Stamp, nil
	}
	m, err := decodeMetadata(tract.Data[0])
	return m, tract.Stamp, err
}

// commit writes the other slots first (prepare), and the primary's own last. So if the primary holds a state
// with this version's stamp, every slot holds it.
func (p *Primary) commit(ctx context.Context, row tlt.Row, tract *model.Tract, options wire.WriteOptions) error {
	own := PrimaryOf(row)
	err := p.rows.WriteAll(ctx, tract.ID, row, func(ctx context.Context, slot tlt.Slot) error {
		if slot.Disk == own {
			return nil
		}
		return p.rows.WriteSlot(ctx, slot.Disk, tract, options)
	})
	if err != nil {
		return fmt.Errorf("prepare: %w", err)
	}
	return p.rows.WriteSlot(ctx, own, tract, options)
}
