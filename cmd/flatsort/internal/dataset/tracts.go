// Package dataset makes input for the sort, and checks its output.
package dataset

import (
	"context"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/cmd/flatsort/internal/store"
)

const maxInFlight = 16

// eachTract visits tracts several at a time, and lends each visit a buffer.
func eachTract(ctx context.Context, s store.Store, tracts int64, bufferBytes int, visit func(context.Context, int64, []byte) error) error {
	group, ctx := errgroup.WithContext(ctx)
	var taken atomic.Int64
	for range min(tracts, int64(s.SimultaneousLimit()), maxInFlight) {
		group.Go(func() error {
			buf := make([]byte, bufferBytes)
			for tract := taken.Add(1) - 1; tract < tracts; tract = taken.Add(1) - 1 {
				if err := visit(ctx, tract, buf); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return group.Wait()
}
