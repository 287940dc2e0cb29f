package tractserver

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// peerTimeout is the deadline of one request to a peer. A peer that takes
// longer is assumed to have a hung disk.
const peerTimeout = time.Minute

var errSilent = errors.New("it has not answered")

// A holderError is why a disk has neither supplied a tract nor shown that it has no good copy.
// It wraps errSilent or base.ErrUnreadable.
type holderError struct {
	disk tlt.DiskID
	err  error
}

func newHolderError(disk tlt.DiskID, err error) error {
	if !errors.Is(err, base.ErrUnreadable) {
		err = fmt.Errorf("%w: %w", errSilent, err)
	}
	return &holderError{disk, err}
}

func (e *holderError) Error() string { return fmt.Sprintf("disk %s: %v", e.disk, e.err) }
func (e *holderError) Unwrap() error { return e.err }

// isInconclusive reports whether err leaves open that some disk has a good copy: it
// did not answer, or its device failed the read. A read error counts because,
// behind a loose cable, all the data is intact.
func isInconclusive(err error) bool {
	return errors.Is(err, errSilent) || errors.Is(err, base.ErrUnreadable)
}

// isBadCopy reports whether a disk has a tract, and cannot supply all of it.
func isBadCopy(err error) bool {
	return errors.Is(err, base.ErrCorrupt) || errors.Is(err, base.ErrUnreadable)
}

// A search looks for a good copy of one tract.
type search struct {
	*diskServer
	// former are disks to ask besides those of the row.
	former []tlt.DiskID
}

// find passes a good copy to store: one from any holder or, in a cell, one rebuilt from the other shards.
func (s search) find(ctx context.Context, info model.TractInfo, store func(*model.Tract)) (err error) {
	if info.ID.Mutable() {
		return s.copyMutable(ctx, info, store)
	}
	table := s.rows.adopted.Load().Table(info.ID.Table)
	if table == nil {
		return fmt.Errorf("table %d is gone: %w", info.ID.Table, base.ErrNoTract)
	}
	if info.Kind == model.Ruined {
		if info, err = s.describe(ctx, info.ID, table); err != nil {
			return err
		}
	}
	direct := s.copyWhole(ctx, info, store)
	if direct == nil || table.Data == 0 {
		return direct
	}
	if err := s.rebuild(ctx, info, table, store); err != nil {
		return errors.Join(err, direct)
	}
	return nil
}

// describe learns the kind and length of the tract that a marker stands for, from
// a good copy of it or of another shard of its stripe.
func (s search) describe(ctx context.Context, id model.TractID, table *tlt.Table) (model.TractInfo, error) {
	buf, err := s.config.RepairMemory.Get(ctx, model.MaxTractBytes)
	if err != nil {
		return model.TractInfo{}, err
	}
	defer s.config.RepairMemory.Put(buf)
	var errs []error
	for _, shard := range shardsOf(id, table) {
		tract, err := s.fetchWhole(ctx, shard, buf)
		if err == nil {
			return model.TractInfo{ID: id, Kind: tract.Kind, Length: tract.Length}, nil
		}
		errs = append(errs, err)
	}
	return model.TractInfo{}, errors.Join(errs...)
}

// shardsOf names every shard of a tract's stripe, or just the tract if its table keeps copies.
func shardsOf(id model.TractID, table *tlt.Table) []model.TractID {
	if table.Data == 0 {
		return []model.TractID{id}
	}
	shards := make([]model.TractID, table.Width)
	for column := range shards {
		id.Shard = uint8(column)
		shards[column] = id
	}
	return shards
}

func (s search) copyWhole(ctx context.Context, info model.TractInfo, store func(*model.Tract)) error {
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

// fetch returns a tract whole from one holder or, failing that, pieced together
// from several, this disk among them.
func (s search) fetch(ctx context.Context, info model.TractInfo, buf []byte) (*model.Tract, error) {
	tract, err := s.fetchWhole(ctx, info.ID, buf)
	if _, own := s.disk.Stat(info.ID); err == nil || !own && !isBadCopy(err) {
		return tract, err
	}
	tract = &model.Tract{TractInfo: info, Data: [][]byte{buf}}
	for at := 0; at < len(buf); at += model.ChunkBytes {
		sums, err := s.fetchChunk(ctx, info.ID, at, buf[at:min(at+model.ChunkBytes, len(buf))])
		if err != nil {
			return nil, err
		}
		tract.Sums = append(tract.Sums, sums...)
	}
	return tract, nil
}

// fetchWhole reads a tract from any other disk that has all of it.
func (s search) fetchWhole(ctx context.Context, id model.TractID, buf []byte) (tract *model.Tract, err error) {
	err = s.askEach(ctx, s.holders(id), len(buf), func(ctx context.Context, peer wire.Disk) (err error) {
		tract, err = peer.FetchTract(ctx, id, buf)
		return err
	})
	return tract, err
}

// fetchChunk reads a chunk from any holder, this disk among them.
func (s search) fetchChunk(ctx context.Context, id model.TractID, offset int, chunk []byte) (sums []uint32, err error) {
	holders := s.holders(id)
	if _, own := s.disk.Stat(id); own {
		holders = append(holders, s.id)
	}
	err = s.askEach(ctx, holders, len(chunk), func(ctx context.Context, peer wire.Disk) error {
		reading, err := peer.ReadTract(ctx, id, offset, chunk)
		sums = reading.Sums
		if err == nil && reading.Bytes < len(chunk) {
			return fmt.Errorf("tract %s is short: %w", id, base.ErrCorrupt)
		}
		return err
	})
	return sums, err
}

// askEach tries the holders in turn until one succeeds.
func (s *diskServer) askEach(ctx context.Context, holders []tlt.DiskID, bytes int, ask func(context.Context, wire.Disk) error) error {
	errs := []error{base.ErrNoTract}
	for _, holder := range holders {
		done := s.fetching.Begin(holder, bytes)
		err := s.ask(ctx, holder, peerTimeout, ask)
		done()
		switch {
		case err == nil:
			return nil
		case errors.Is(err, base.ErrNoTract) || errors.Is(err, base.ErrCorrupt):
			errs = append(errs, fmt.Errorf("disk %s: %w", holder, err))
		default:
			errs = append(errs, newHolderError(holder, err))
		}
	}
	return errors.Join(errs...)
}

// ask makes one request of a disk, with a deadline.
func (s *diskServer) ask(ctx context.Context, disk tlt.DiskID, timeout time.Duration, request func(context.Context, wire.Disk) error) error {
	peer, err := s.config.Cluster.Disk(disk)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return request(ctx, peer)
}

// holders returns the other disks that may have a tract, in the order in which
// to ask: current slots first, and of those the one that this disk waits on least.
func (s search) holders(id model.TractID) (holders []tlt.DiskID) {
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
		if member, _ := layout.Member(slot.Disk); member.Phase != model.Lost {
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
	for _, disk := range s.former {
		if !slices.Contains(holders, disk) {
			holders = append(holders, disk)
		}
	}
	return holders
}
