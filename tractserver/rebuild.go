package tractserver

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
)

// errUnfinished means that too few of a stripe's shards exist, and none is
// damaged. Its packer crashed, or it is being deleted: either way it has no name.
var errUnfinished = errors.New("the stripe is unfinished")

// rebuild computes a shard from the others of its stripe, and passes it to store.
func (s *Server) rebuild(ctx context.Context, info wire.TractInfo, cell *tlt.Table, store func(*wire.Tract)) error {
	bufs, err := s.config.RepairMemory.GetAll(ctx, cell.Data+1, info.Length)
	if err != nil {
		return err
	}
	defer s.config.RepairMemory.PutAll(bufs)

	// Each reader takes the next column until it has one, so only as many are read as are needed.
	columns := s.columnsToRead(cell, info.ID)
	shards, errs := make([][]byte, cell.Width), make([]error, cell.Width)
	var readers sync.WaitGroup
	for _, buf := range bufs[1:] {
		readers.Go(func() {
			for column := range columns {
				if errs[column] = s.fetchShard(ctx, info, column, buf); errs[column] == nil {
					shards[column] = buf
					return
				}
			}
		})
	}
	readers.Wait()
	if err := s.coders.Rebuild(cell.Code(), shards, int(info.ID.Shard), bufs[0]); err != nil {
		if cause := errors.Join(errs...); errors.Is(cause, errSilent) || errors.Is(cause, wire.ErrCorrupt) {
			return cause
		}
		return fmt.Errorf("%w: %w", errUnfinished, err)
	}
	store(&wire.Tract{TractInfo: info, Data: bufs[:1], Sums: wire.AppendSums(nil, info.ID, 0, bufs[0])})
	return nil
}

// columnsToRead returns the stripe's other columns, the best to ask first.
func (s *Server) columnsToRead(cell *tlt.Table, id wire.TractID) <-chan uint8 {
	slots := slices.Clone(cell.Rows[cell.Locate(id.Blob, int64(id.Tract))].Slots[:cell.Width])
	rand.Shuffle(len(slots), func(i, j int) { slots[i], slots[j] = slots[j], slots[i] })
	s.fetching.Sort(slots)
	columns := make(chan uint8, len(slots))
	for _, slot := range slots {
		if slot.Column != id.Shard {
			columns <- slot.Column
		}
	}
	close(columns)
	return columns
}

func (s *Server) fetchShard(ctx context.Context, info wire.TractInfo, column uint8, buf []byte) error {
	info.ID.Shard = column
	shard, err := s.fetch(ctx, info, buf)
	if err == nil && shard.Length != info.Length {
		return fmt.Errorf("shard %s has %d bytes, not %d: %w", info.ID, shard.Length, info.Length, wire.ErrCorrupt)
	}
	return err
}
