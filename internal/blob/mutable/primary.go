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

// A Primary serialises the operations on blobs' metadata. It keeps nothing between
// batches, so one that is new, restarted or has just failed takes no other path.
type Primary struct {
	replicas
	batches batcher[term, request, wire.BlobResult]
}

// A term is one blob under one version of its metadata row.
type term struct {
	blob    tlt.GUID
	version tlt.Epoch
}

type request struct {
	op  wire.BlobOp
	row tlt.Row
}

// NewPrimary returns a primary that waits so long for its peers.
func NewPrimary(cluster *view.View, patience time.Duration) *Primary {
	p := &Primary{replicas: replicas{rows.New(cluster, patience), new(buffer.Pool)}}
	p.batches.run = p.applyBatch
	return p
}

// Apply makes one attempt. Its caller is the primary of row, the blob's metadata row.
func (p *Primary) Apply(ctx context.Context, op wire.BlobOp, row tlt.Row) (wire.BlobResult, error) {
	if op.Kind > wire.DeleteBlob {
		return wire.BlobResult{}, fmt.Errorf("an operation of kind %d was %w", op.Kind, base.ErrNewerFormat)
	}
	return p.batches.do(ctx, term{op.Blob, row.Version}, request{op, row})
}

func (p *Primary) applyBatch(ctx context.Context, t term, requests []request) ([]wire.BlobResult, error) {
	s := p.survey(ctx, model.MetadataID(t.blob), requests[0].row, 0, nil)
	if err := s.confirm(ctx); err != nil {
		return nil, err
	}
	m, base, err := s.metadata(ctx)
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
	// What an earlier primary prepared may lie on a disk that is away, and return
	// with it. So nothing is answered from a state until it has this version's stamp.
	settled := s.agreed() && base == s.highest().Stamp && (base.Version == t.version || base == model.Stamp{})
	if settled && m.BlobState == before {
		return results, nil
	}
	if err := s.complete(ctx); err != nil {
		return nil, err
	}
	// Only a new blob keeps out of the reserve: a full disk must take deletes.
	options := wire.WriteOptions{Version: t.version, Repair: before.Live || !m.Live, Conditional: true, Base: base}
	return results, p.commit(ctx, s.row, newTract(s.id, stampAfter(base, 0, t.version), m.encode()), options)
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
		// The first state was only prepared, and has rotted.
		return metadata{}, tract.Stamp, nil
	}
	m, err := decodeMetadata(tract.Data[0])
	return m, tract.Stamp, err
}

// commit prepares the other slots, and then writes the primary's own. So what the
// primary holds under its version, all hold.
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
