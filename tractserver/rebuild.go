package tractserver

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

var (
	// errUnfinished means that a current slot lacks its shard of a stripe, and
	// too few other shards can exist. The stripe's writer crashed, or it is being
	// deleted. Either way no object refers to it.
	errUnfinished = errors.New("the stripe is unfinished")
	// errTooFewShards means that every holder has answered, and the stripe is lost.
	errTooFewShards = errors.New("too few of the stripe's shards are left")
)

// A shardReader fills a buffer from one column of a stripe.
type shardReader func(id model.TractID, buf []byte) error

// rebuild computes a shard from the others of its stripe, and passes it to store.
func (s search) rebuild(ctx context.Context, info model.TractInfo, cell *tlt.Table, store func(*model.Tract)) error {
	bufs, err := s.config.RepairMemory.GetAll(ctx, cell.Data+1, info.Length)
	if err != nil {
		return err
	}
	defer s.config.RepairMemory.PutAll(bufs)
	shard, scratch := bufs[0], bufs[1:]
	err = s.decode(cell, info.ID, shard, scratch, func(id model.TractID, buf []byte) error {
		other := info
		other.ID = id
		got, err := s.fetch(ctx, other, buf)
		if err == nil && got.Length != info.Length {
			return fmt.Errorf("shard %s has %d bytes, not %d: %w", id, got.Length, info.Length, base.ErrCorrupt)
		}
		return err
	})
	if isBadCopy(err) {
		err = s.decodeChunks(ctx, cell, info.ID, shard, scratch)
	}
	if err == nil {
		store(&model.Tract{TractInfo: info, Data: [][]byte{shard}, Sums: model.AppendSums(nil, info.ID, 0, shard)})
	}
	return err
}

// decodeChunks pieces a shard together from shards that are damaged in different
// places, its own damaged copies among them.
func (s search) decodeChunks(ctx context.Context, cell *tlt.Table, id model.TractID, shard []byte, scratch [][]byte) error {
	for at := 0; at < len(shard); at += model.ChunkBytes {
		chunk := shard[at:min(at+model.ChunkBytes, len(shard))]
		read := func(id model.TractID, buf []byte) error {
			_, err := s.fetchChunk(ctx, id, at, buf)
			return err
		}
		if direct := read(id, chunk); direct != nil {
			if err := s.decode(cell, id, chunk, scratch, read); err != nil {
				return errors.Join(err, direct)
			}
		}
	}
	return nil
}

// decode computes a range of a shard from that range of others, one in each scratch buffer.
func (s *diskServer) decode(cell *tlt.Table, id model.TractID, into []byte, scratch [][]byte, read shardReader) error {
	row := cell.Rows[cell.Locate(id.Blob, int64(id.Tract))]
	// Each goroutine tries columns until a read succeeds, so only as many shards
	// are read as are needed.
	columns := s.columnsToRead(row.Slots[:cell.Width], id.Shard)
	shards, errs := make([][]byte, cell.Width), make([]error, cell.Width)
	var readers sync.WaitGroup
	for _, buf := range scratch {
		readers.Go(func() {
			other, buf := id, buf[:len(into)]
			for other.Shard = range columns {
				errs[other.Shard] = read(other, buf)
				if errs[other.Shard] == nil {
					shards[other.Shard] = buf
					return
				}
			}
		})
	}
	readers.Wait()
	if err := shortfall(row, cell.Data, shards, errs); err != nil {
		return err
	}
	return s.coders.Rebuild(cell.Code(), shards, int(id.Shard), into)
}

// shortfall returns nil if enough shards were read, and otherwise the reason.
func shortfall(row tlt.Row, needed int, shards [][]byte, errs []error) error {
	have, possible, denied := 0, 0, false
	for column, err := range errs {
		switch {
		case shards[column] != nil:
			have++
		case isInconclusive(err) || isBadCopy(err):
			possible++
		case err != nil && row.Slots[column].State == tlt.Current:
			denied = true
		}
	}
	switch cause := errors.Join(errs...); {
	case have >= needed:
		return nil
	case denied && have+possible < needed:
		// The silent disks could not make up the number, so do not wait for them.
		return errUnfinished
	case isInconclusive(cause):
		return cause
	default:
		return fmt.Errorf("%w: %w", errTooFewShards, cause)
	}
}

// columnsToRead returns all the columns but one, the best to ask first.
func (s *diskServer) columnsToRead(slots []tlt.Slot, except uint8) <-chan uint8 {
	slots = slices.Clone(slots)
	rand.Shuffle(len(slots), func(i, j int) { slots[i], slots[j] = slots[j], slots[i] })
	s.fetching.Sort(slots)
	columns := make(chan uint8, len(slots))
	for _, slot := range slots {
		if slot.Column != except {
			columns <- slot.Column
		}
	}
	close(columns)
	return columns
}
