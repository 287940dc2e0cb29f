package mutable

import (
	"bytes"
	"context"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/internal/cluster/model"
)

// maxPieces bounds the goroutines of one call. The client's limit bounds its transfers.
const maxPieces = 64

// eachPiece splits data, which belongs at offset, at the boundaries of tracts, and visits the pieces concurrently.
func (b *Blob) eachPiece(ctx context.Context, offset int64, data []byte, visit func(ctx context.Context, t tract, at int, piece []byte) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(maxPieces)
	for len(data) > 0 {
		t, at := b.tract(offset/model.MaxTractBytes), int(offset%model.MaxTractBytes)
		piece := data[:min(len(data), model.MaxTractBytes-at)]
		group.Go(func() error { return visit(ctx, t, at, piece) })
		data, offset = data[len(piece):], offset+int64(len(piece))
	}
	return group.Wait()
}

// checkNotDeleted follows a transfer, and passes on its error. A tract that some slots lack may have been
// freed by a delete, so it then asks the primary: a deleted blob must not read as zeros.
func (b *Blob) checkNotDeleted(ctx context.Context, onAllSlots bool, err error) error {
	if err == nil && !onAllSlots {
		_, err = b.Size(ctx)
	}
	return err
}

// ReadAt fills buf from an offset, or as much of it as the blob has.
func (b *Blob) ReadAt(ctx context.Context, buf []byte, offset int64) (int, error) {
	if offset < 0 || offset > model.MaxBlobBytes {
		return 0, fmt.Errorf("blob %s has no byte %d: %w", b.GUID, offset, ErrOutOfRange)
	}
	end, err := b.SizeUpTo(ctx, offset+int64(len(buf)))
	if err != nil || end <= offset {
		return 0, err
	}
	err = b.eachPiece(ctx, offset, buf[:end-offset], func(ctx context.Context, t tract, at int, piece []byte) error {
		onAllSlots, err := b.client.read(ctx, t, at, piece)
		return b.checkNotDeleted(ctx, onAllSlots, err)
	})
	if err != nil {
		return 0, err
	}
	return int(end - offset), nil
}

// TractOffset returns the offset of a tract in the blob, or ErrOutOfRange unless the tract's first length
// bytes lie within the blob.
func (b *Blob) TractOffset(ctx context.Context, number int64, length int) (offset int64, err error) {
	if number >= 0 && number < model.MaxBlobBytes/model.MaxTractBytes && length <= model.MaxTractBytes {
		offset = number * model.MaxTractBytes
		end := offset + int64(max(length, 1))
		if size, err := b.SizeUpTo(ctx, end); err != nil || size == end {
			return offset, err
		}
	}
	return 0, fmt.Errorf("%d bytes in tract %d of blob %s: %w", max(length, 1), number, b.GUID, ErrOutOfRange)
}

// WriteTract replaces a tract.
func (b *Blob) WriteTract(ctx context.Context, number int64, data []byte) error {
	if _, err := b.TractOffset(ctx, number, len(data)); err != nil {
		return err
	}
	onAllSlots, err := b.client.write(ctx, b.tract(number), data)
	return b.checkNotDeleted(ctx, onAllSlots, err)
}

// WriteAppended writes a range that Extend has just returned. The other bytes of the tracts that it touches are kept.
func (b *Blob) WriteAppended(ctx context.Context, offset int64, data []byte) error {
	return b.eachPiece(ctx, offset, data, func(ctx context.Context, t tract, at int, piece []byte) (err error) {
		if len(piece) == model.MaxTractBytes {
			_, err = b.client.write(ctx, t, piece)
		} else {
			// The piece is copied because its batch may go on after this caller has given up.
			_, err = b.client.patches.do(ctx, t, patch{at, bytes.Clone(piece)})
		}
		return err
	})
}
