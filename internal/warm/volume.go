package warm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/catalog"
	"github.com/flatstore/flatstore/internal/seal"
	"github.com/flatstore/flatstore/internal/writeonce"
)

// writeVolume moves blobs into a new volume, but for those that skip picks.
func (p *pass) writeVolume(ctx context.Context, ids []catalog.BlobID, skip func(catalog.Blob) bool) error {
	select {
	case p.turn <- struct{}{}:
		defer func() { <-p.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	blobs, err := p.catalog.Surviving(ctx, ids)
	if blobs = slices.DeleteFunc(blobs, skip); err != nil || len(blobs) == 0 {
		return err
	}
	if err := p.proceed(ctx); err != nil {
		return err
	}
	table, err := p.blobs.OpenCell(ctx, p.code)
	if err != nil {
		return err
	}
	state, err := p.catalog.EpochState(ctx)
	if err != nil {
		return err
	}
	if p.config.NoteBirth != nil {
		p.config.NoteBirth(state.Epoch)
	}
	volume := writeonce.Blob{GUID: writeonce.GUID(catalog.NewBlobID(state.Epoch)), Table: table, Size: writeonce.UnknownSize}
	volume, moves, err := p.stream(ctx, volume, blobs)
	if err != nil {
		return fmt.Errorf("write a volume: %w", err)
	}
	return p.commit(ctx, volume, moves)
}

// commit comes only after every shard of the volume is durable.
func (p *pass) commit(ctx context.Context, volume writeonce.Blob, moves []catalog.Move) error {
	place := catalog.Place{ID: catalog.BlobID(volume.GUID), Table: uint16(volume.Table), Size: volume.Size}
	moved, err := p.catalog.CommitVolume(ctx, place, moves)
	switch {
	case errors.Is(err, catalog.ErrOutcomeUnknown):
		// It may have its name. If it has not, the sweeper finds it.
	case err == nil && moved > 0:
		if p.progress.Volumes++; moves[0].From.Warm == nil {
			p.progress.Packed += int64(moved)
		}
	case errors.Is(err, catalog.ErrCellClosed):
		// Whoever closed it did not get as far as dropping it. The next pass builds another.
		err = errors.Join(err, p.drop(ctx, volume.Table))
	default:
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
		defer cancel()
		if _, err := p.blobs.Delete(ctx, volume); err != nil {
			p.log.Debug("a volume with no name stays until it is swept", zap.Error(err))
		}
	}
	return err
}

// stream writes the blobs end to end, and returns where each went.
func (p *pass) stream(ctx context.Context, volume writeonce.Blob, blobs []catalog.Blob) (_ writeonce.Blob, moves []catalog.Move, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	source, sink := io.Pipe()
	copied := make(chan struct{})
	go func() {
		defer close(copied)
		var err error
		moves, err = p.copyBlobs(ctx, &meter{ctx: ctx, pass: p, sink: sink}, blobs)
		sink.CloseWithError(err)
	}()
	volume, err = p.blobs.Write(ctx, volume, source, nil)
	cancel()
	source.Close()
	<-copied
	return volume, moves, err
}

// copyBlobs passes over a blob that cannot be read, so that one damaged object
// does not keep all that is younger hot. What it had written of it is dead space.
//
// The blobs are not pinned. One that is freed meanwhile has been deleted or moved,
// so the commit would leave it out anyway.
func (p *pass) copyBlobs(ctx context.Context, out *meter, blobs []catalog.Blob) (moves []catalog.Move, err error) {
	buf := new(seal.Buffer)
	for len(blobs) > 0 {
		var fault error
		stored := p.blobs.NewReader(ctx, extentsOf(blobs)...)
		for ; len(blobs) > 0 && fault == nil; blobs = blobs[1:] {
			var move catalog.Move
			if move, fault = copyBlob(out, stored, blobs[0], buf); fault == nil {
				moves = append(moves, move)
			} else if err = cmp.Or(out.err, ctx.Err()); err == nil {
				err = p.noteFault(ctx, blobs[0], fault)
			}
		}
		if err = errors.Join(err, stored.Close()); err != nil {
			return nil, err
		}
	}
	return moves, nil
}

func (p *pass) noteFault(ctx context.Context, blob catalog.Blob, fault error) error {
	now, err := p.catalog.Surviving(ctx, []catalog.BlobID{blob.ID})
	if err == nil && len(now) == 1 && now[0].Place() == blob.Place() {
		p.progress.Unreadable++
		p.lastFault = fault
		p.backoff.failed(blob.ID)
	}
	if err == nil && errors.Is(fault, writeonce.ErrUnavailable) {
		// Each such blob takes seconds to fail, and the volume may be doomed by the same disks.
		_, err = p.blobs.OpenCell(ctx, p.code)
	}
	return err
}

func extentsOf(blobs []catalog.Blob) []writeonce.Extent {
	extents := make([]writeonce.Extent, len(blobs))
	for i, blob := range blobs {
		place := blob.Place()
		extents[i] = writeonce.Extent{Blob: writeonce.Blob{GUID: writeonce.GUID(place.ID), Table: writeonce.TableID(place.Table), Size: place.Size}, Length: blob.Size}
		if blob.Warm != nil {
			extents[i].Offset, extents[i].Length = blob.Warm.Offset, blob.Warm.Length
		}
	}
	return extents
}

// copyBlob encrypts a hot blob under a new key, and copies a warm one as it is.
func copyBlob(out *meter, stored io.Reader, blob catalog.Blob, buf *seal.Buffer) (move catalog.Move, err error) {
	move = catalog.Move{From: blob, To: catalog.Warm{Offset: out.written}}
	if blob.Warm == nil {
		move.To.Key, err = seal.Seal(out, stored, blob.Size, buf)
	} else {
		move.To.Key = blob.Warm.Key
		_, err = io.CopyBuffer(out, io.LimitReader(stored, blob.Warm.Length), buf[:])
	}
	if move.To.Length = out.written - move.To.Offset; err == nil && move.To.Length != seal.Size(blob.Size) {
		err = fmt.Errorf("blob %x: %w", blob.ID, io.ErrUnexpectedEOF)
	}
	return move, err
}
