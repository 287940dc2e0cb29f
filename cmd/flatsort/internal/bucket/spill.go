package bucket

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/cmd/flatsort/internal/store"
)

// ErrTooManyRuns means that the memory cannot hold two records of each spilled run.
var ErrTooManyRuns = errors.New("too little memory to merge in one pass")

// ErrRunChanged means that a spilled run does not read back as it was written.
var ErrRunChanged = errors.New("part of it has been lost with a disk")

// maxReadBacks bounds the reads of the merge, since the cluster's client takes a buffer of its own for each.
const maxReadBacks = 4

// An extent is a sorted run in the intermediate blob.
type extent struct {
	offset, bytes int64
	// sum is needed because a tract that is lost with its only copy reads as zeros.
	sum uint32
}

// keepOrSpill keeps every run if all fit. Otherwise it keeps under half of the memory's
// worth: the rest is needed to go on receiving, and later to read the spilled runs back.
func (b *Bucket) keepOrSpill(ctx context.Context) error {
	keep := b.config.SubBuckets
	select {
	case <-b.overflow:
		keep = (keep - 1) / 2
	default:
	}
	for run := range b.sorted {
		if len(b.kept) < keep {
			b.kept = append(b.kept, run)
			continue
		}
		if err := b.spill(ctx, run); err != nil {
			return fmt.Errorf("writing intermediate blob %s: %w", b.config.Intermediate, err)
		}
		b.free <- run
	}
	return nil
}

// spill writes a run to the intermediate blob. Each run starts on a tract
// boundary, so that it can be written without a copy.
func (b *Bucket) spill(ctx context.Context, run []byte) error {
	if b.intermediate == nil {
		// One copy is enough: if it is lost, the sort can be run again.
		blob, err := b.store.Create(ctx, b.config.Intermediate, 1)
		if err != nil {
			return err
		}
		b.intermediate = blob
	}
	tractBytes := b.store.TractBytes()
	offset, err := b.intermediate.Extend(ctx, store.Tracts(int64(len(run)), tractBytes)*int64(tractBytes))
	if err != nil {
		return err
	}
	b.spilled = append(b.spilled, extent{offset, int64(len(run)), crc32.ChecksumIEEE(run)})
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(b.store.SimultaneousLimit())
	for i, data := range slices.Collect(slices.Chunk(run, tractBytes)) {
		group.Go(func() error { return b.intermediate.WriteTract(ctx, offset/int64(tractBytes)+int64(i), data) })
	}
	return group.Wait()
}

// SpilledBytes is how much went through the intermediate blob, once Run has returned.
func (b *Bucket) SpilledBytes() (bytes int64) {
	for _, run := range b.spilled {
		bytes += run.bytes
	}
	return bytes
}

// readBuffers cuts the free sub-buckets into two buffers for each spilled run.
func (b *Bucket) readBuffers() ([][]byte, error) {
	wanted := 2 * len(b.spilled)
	if wanted == 0 {
		return nil, nil
	}
	cuts := (wanted + len(b.free) - 1) / len(b.free)
	records := min(b.config.SubBucketRecords/cuts, b.store.TractBytes()/b.config.RecordBytes)
	if records == 0 {
		return nil, fmt.Errorf("%w: there are %d runs", ErrTooManyRuns, len(b.spilled))
	}
	var buffers [][]byte
	for bytes := records * b.config.RecordBytes; len(buffers) < wanted; {
		for rest := b.whole(<-b.free); len(rest) >= bytes; rest = rest[bytes:] {
			buffers = append(buffers, rest[:bytes])
		}
	}
	return buffers, nil
}

// readBack reads a run into two buffers by turns. The channel has no room, so a
// buffer is filled again only once the merge has taken the other, and is done with it.
func (b *Bucket) readBack(ctx context.Context, run extent, buffers [][]byte, pieces chan<- []byte) error {
	var sum uint32
	for turn := 0; run.bytes > 0; turn = 1 - turn {
		piece := buffers[turn][:min(run.bytes, int64(len(buffers[turn])))]
		b.readBacks <- struct{}{}
		err := b.intermediate.ReadAt(ctx, piece, run.offset)
		<-b.readBacks
		run.offset, run.bytes = run.offset+int64(len(piece)), run.bytes-int64(len(piece))
		sum = crc32.Update(sum, crc32.IEEETable, piece)
		if err == nil && run.bytes == 0 && sum != run.sum {
			err = ErrRunChanged
		}
		if err != nil {
			return fmt.Errorf("reading intermediate blob %s: %w", b.config.Intermediate, err)
		}
		select {
		case pieces <- piece:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	close(pieces)
	return nil
}
