package tractserver

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
	"github.com/flatstore/flatstore/tractserver/internal/disk"
)

// askPatience is how long a peer that is alive may take over one request. After that its disk hangs.
const askPatience = time.Minute

// copyTract stores a good copy of a tract from any peer that has one or, in a cell,
// rebuilt from the other shards. It gives up, with no error, only when every peer
// has answered that it cannot help: one that is silent may hold the last copy.
func (s *diskServer) copyTract(ctx context.Context, info wire.TractInfo, reserve bool, admit func() error) (copied bool, err error) {
	var stored error
	store := func(tract *wire.Tract) {
		s.traffic.begin(tract.Length)
		defer s.traffic.end(tract.Length)
		if stored = s.limiter.wait(ctx, tract.Length); stored == nil {
			stored = s.write(tract, disk.WriteOptions{Reserve: reserve, Admit: admit})
		}
	}
	err = s.copyWhole(ctx, info, store)
	if cell := s.rows.adopted.Load().Table(info.ID.Table); err != nil && cell != nil && cell.Data > 0 {
		direct := err
		if err = s.rebuild(ctx, info, cell, store); err != nil {
			err = errors.Join(err, direct)
		}
	}
	switch {
	case errors.Is(stored, wire.ErrSuperseded):
		return false, nil
	case err == nil || stored != nil:
		return stored == nil, stored
	case errors.Is(err, errSilent) || ctx.Err() != nil:
		return false, err
	case errors.Is(err, wire.ErrCorrupt) || errors.Is(err, errTooFewShards):
		s.lostTracts.Add(1)
		s.log.Error("a tract has no good copy; if it is of an object, `flatstore check` names that", zap.Stringer("tract", info.ID), zap.Error(err))
		return false, nil
	case errors.Is(err, errUnfinished):
		return false, nil
	}
	return false, fmt.Errorf("%w: %w", errVanished, err)
}

func (s *diskServer) copyWhole(ctx context.Context, info wire.TractInfo, store func(*wire.Tract)) error {
	if info.ID.Mutable() {
		return s.copyMutable(ctx, info, store)
	}
	buf, err := s.config.RepairMemory.Get(ctx, info.Length)
	if err != nil {
		return err
	}
	defer s.config.RepairMemory.Put(buf)
	tract, err := s.fetch(ctx, info, buf)
	if err == nil {
		store(tract)
	}
	return err
}

var (
	errSilent   = errors.New("a disk that may have the tract has not answered")
	errVanished = errors.New("no disk has the tract any more")
)

// fetch returns a tract whole from one holder or, failing that, pieced together
// from several, this disk among them.
func (s *diskServer) fetch(ctx context.Context, info wire.TractInfo, buf []byte) (tract *wire.Tract, err error) {
	err = s.askEach(ctx, s.holders(info.ID), info.Length, func(ctx context.Context, peer wire.Disk) (err error) {
		tract, err = peer.FetchTract(ctx, info.ID, buf)
		return err
	})
	if _, own := s.disk.Stat(info.ID); own && err != nil {
		err = errors.Join(err, wire.ErrCorrupt)
	}
	if !errors.Is(err, wire.ErrCorrupt) {
		return tract, err
	}
	tract = &wire.Tract{TractInfo: info, Data: [][]byte{buf}}
	for at := 0; at < len(buf); at += wire.ChunkBytes {
		sums, err := s.fetchChunk(ctx, info.ID, at, buf[at:min(at+wire.ChunkBytes, len(buf))])
		if err != nil {
			return nil, err
		}
		tract.Sums = append(tract.Sums, sums...)
	}
	return tract, nil
}

// fetchChunk reads a chunk from any holder, this disk among them.
func (s *diskServer) fetchChunk(ctx context.Context, id wire.TractID, offset int, chunk []byte) (sums []uint32, err error) {
	holders := s.holders(id)
	if _, own := s.disk.Stat(id); own {
		holders = append(holders, s.id)
	}
	err = s.askEach(ctx, holders, len(chunk), func(ctx context.Context, peer wire.Disk) error {
		reading, err := peer.ReadTract(ctx, id, offset, chunk)
		if sums = reading.Sums; err == nil && reading.Bytes < len(chunk) {
			return fmt.Errorf("tract %s is short: %w", id, wire.ErrCorrupt)
		}
		return err
	})
	return sums, err
}

// askEach tries the holders in turn until one succeeds.
func (s *diskServer) askEach(ctx context.Context, holders []tlt.DiskID, bytes int, ask func(context.Context, wire.Disk) error) error {
	errs := []error{wire.ErrNoTract}
	for _, holder := range holders {
		peer, err := s.config.Cluster.Disk(holder)
		if err == nil {
			done := s.fetching.Begin(holder, bytes)
			askCtx, cancel := context.WithTimeout(ctx, askPatience)
			err = ask(askCtx, peer)
			cancel()
			done()
		}
		if err == nil {
			return nil
		}
		if !errors.Is(err, wire.ErrNoTract) && !errors.Is(err, wire.ErrCorrupt) {
			err = fmt.Errorf("%w: %w", errSilent, err)
		}
		errs = append(errs, fmt.Errorf("disk %s: %w", holder, err))
	}
	return errors.Join(errs...)
}

// holders returns the other disks that may have a tract, in the order in which
// to ask: current slots first, and of those the one that this disk waits on least.
func (s *diskServer) holders(id wire.TractID) (holders []tlt.DiskID) {
	layout := s.rows.adopted.Load()
	table := layout.Table(id.Table)
	if table == nil {
		return nil
	}
	index := table.Locate(id.Blob, int64(id.Tract))
	slots := slices.Clone(table.Rows[index].Slots)
	rand.Shuffle(len(slots), func(i, j int) { slots[i], slots[j] = slots[j], slots[i] })
	s.fetching.Sort(slots)
	for _, slot := range slots {
		if slot.Disk == s.id || table.Shard(slot) != id.Shard {
			continue
		}
		if member, _ := layout.Member(slot.Disk); member.Phase != wire.Lost {
			holders = append(holders, slot.Disk)
		}
	}
	if table.Rows[index].CurrentSlots() < table.Needed() {
		for _, disk := range layout.Holders() {
			if !table.Places(index, disk.ID, id.Shard) && disk.ID != s.id {
				holders = append(holders, disk.ID)
			}
		}
	}
	return holders
}
