package warm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/flatstore/flatstore/internal/base/seal"
	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/places"
)

// writeVolumes moves blobs into a new volume, but for those that skip picks. Where
// volumes are paired it makes two of about one size, since an XOR is as long as the longer.
func (p *pass) writeVolumes(ctx context.Context, ids []catalog.BlobID, skip func(catalog.Blob) bool) error {
	return p.withWriteLock(ctx, func() error {
		blobs, err := p.catalog.Surviving(ctx, ids)
		blobs = slices.DeleteFunc(blobs, skip)
		if err != nil || len(blobs) == 0 {
			return err
		}
		if p.sites < sitesForPairs || len(blobs) == 1 {
			return p.writeVolume(ctx, blobs)
		}
		first, second := halve(blobs)
		if err := p.writeVolume(ctx, first); err != nil {
			return err
		}
		return p.writeVolume(ctx, second)
	})
}

// halve deals blobs out, the largest first, each to the lighter half.
func halve(blobs []catalog.Blob) (first, second []catalog.Blob) {
	slices.SortStableFunc(blobs, func(a, b catalog.Blob) int { return cmp.Compare(b.Size, a.Size) })
	var lead int64
	for _, blob := range blobs {
		if lead <= 0 {
			first, lead = append(first, blob), lead+blob.Size
		} else {
			second, lead = append(second, blob), lead-blob.Size
		}
	}
	return first, second
}

func (p *pass) writeVolume(ctx context.Context, blobs []catalog.Blob) error {
	opening, err := p.open(ctx)
	if err != nil {
		return err
	}
	cells := opening.Cells[:opening.Copies]
	// Alternate the first cell, since two volumes can be paired only if their first copies are in different sites.
	if cells[0].Table == p.lastFirstCell {
		slices.Reverse(cells)
	}
	p.lastFirstCell = cells[0].Table

	var moves []catalog.Move
	written, err := p.write(ctx, opening.Epoch, cells, func(out *meter) (err error) {
		moves, err = p.copyBlobs(out.ctx, out, blobs)
		return err
	})
	if err != nil {
		return fmt.Errorf("write a volume: %w", err)
	}
	moved, err := p.catalog.CommitVolume(ctx, written, moves)
	if err != nil || moved == 0 {
		return p.discardUncommitted(ctx, written, err)
	}
	p.progress.Volumes++
	if moves[0].From.Warm == nil {
		p.progress.Packed += int64(moved)
	}
	return nil
}

// copyBlobs skips a blob that cannot be read, so that one damaged object does not keep every younger
// one in the hot tier. Whatever was already written of that blob is dead space in the volume.
//
// The blobs are not pinned. One that is freed meanwhile has been deleted or moved,
// so the commit would leave it out anyway.
func (p *pass) copyBlobs(ctx context.Context, out *meter, blobs []catalog.Blob) (moves []catalog.Move, err error) {
	buf := new(seal.Buffer)
	for len(blobs) > 0 {
		var fault error
		stored := p.blobs.NewUncachedReader(ctx, extentsOf(blobs)...)
		for ; len(blobs) > 0 && fault == nil; blobs = blobs[1:] {
			var move catalog.Move
			move, fault = copyBlob(out, stored, blobs[0], buf)
			if fault == nil {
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
		// Each unreadable blob takes seconds to fail. Check that the same disks have not
		// also made the new volume unwritable.
		_, err = p.blobs.OpenCells(ctx, p.code)
	}
	return err
}

func extentsOf(blobs []catalog.Blob) []writeonce.Extent {
	extents := make([]writeonce.Extent, len(blobs))
	for i, blob := range blobs {
		extents[i] = writeonce.Extent{Blob: places.Blob(blob.Place()), Length: blob.Size}
		if blob.Warm != nil {
			extents[i].Offset, extents[i].Length = blob.Warm.Offset, blob.Warm.Length
			extents[i].Redundancy = places.Redundancy(blob.Warm.Redundancy.Places())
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
	move.To.Length = out.written - move.To.Offset
	if err == nil && move.To.Length != seal.Size(blob.Size) {
		err = fmt.Errorf("blob %x: %w", blob.ID, io.ErrUnexpectedEOF)
	}
	return move, err
}
