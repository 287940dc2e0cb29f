package bucket

import (
	"context"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/cmd/flatsort/internal/store"
)

// Merge writes the bucket in order to an empty blob, once Run has returned. It keeps
// a tract in flight for each buffer, which must have room for a tract and a record.
func (b *Bucket) Merge(ctx context.Context, output store.Blob, buffers [][]byte) error {
	if b.bytes == 0 {
		return nil
	}
	if _, err := output.Extend(ctx, b.bytes); err != nil {
		return fmt.Errorf("extending the output: %w", err)
	}
	readBuffers, err := b.readBuffers()
	if err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	var runs []cursor
	for i, run := range b.spilled {
		pieces := make(chan []byte)
		runs = append(runs, cursor{pieces: pieces})
		group.Go(func() error { return b.readBack(ctx, run, readBuffers[2*i:2*i+2], pieces) })
	}
	for _, run := range b.kept {
		runs = append(runs, cursor{records: run})
	}
	group.Go(func() error {
		for i := range runs {
			if err := runs[i].refill(ctx); err != nil {
				return err
			}
		}
		return b.writeTracts(ctx, group, newTournament(b.config.RecordBytes, runs), output, buffers)
	})
	return group.Wait()
}

func (b *Bucket) writeTracts(ctx context.Context, writes *errgroup.Group, merged *tournament, output store.Blob, buffers [][]byte) error {
	idle := make(chan []byte, len(buffers))
	for _, buf := range buffers {
		idle <- buf
	}
	tractBytes, recordBytes := int64(b.store.TractBytes()), b.config.RecordBytes
	// carry is the end of the record that straddles into the next tract.
	var carry []byte
	for tract := range store.Tracts(b.bytes, int(tractBytes)) {
		var buf []byte
		select {
		case buf = <-idle:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
		length, start := int(min(tractBytes, b.bytes-tract*tractBytes)), copy(buf, carry)
		end := start + (length-start+recordBytes-1)/recordBytes*recordBytes
		if err := merged.read(ctx, buf[start:end]); err != nil {
			return err
		}
		carry = append(carry[:0], buf[length:end]...)
		writes.Go(func() error {
			if err := output.WriteTract(ctx, tract, buf[:length]); err != nil {
				return fmt.Errorf("writing the output: %w", err)
			}
			idle <- buf
			return nil
		})
	}
	return nil
}
