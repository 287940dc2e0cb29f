package tractserver

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
	"github.com/flatstore/flatstore/tractserver/internal/disk"
)

const (
	// A disk outside a tract's row has locateTimeout to say whether it has the
	// tract. If it does not answer, it is not asked again for locateRetryAfter.
	// Otherwise every bad tract would wait for every dead disk.
	locateTimeout, locateRetryAfter = 3 * time.Second, 30 * time.Second
	// maxLocates is how many such disks are asked at once.
	maxLocates = 16
)

var (
	errNoGoodCopy = errors.New("no disk has a good copy")
	errVanished   = errors.New("no disk has the tract any more")
)

// copyTract finds a good copy of a tract on other disks, and stores it here. It
// stores nothing, with no error, if this disk has a later write or the stripe
// is unfinished. Its error wraps errNoGoodCopy or errVanished only when every
// disk of the row has answered that it cannot help: a silent disk may hold the
// last copy.
func (s *diskServer) copyTract(ctx context.Context, info model.TractInfo, options disk.WriteOptions) (copied bool, err error) {
	var stored error
	store := func(tract *model.Tract) {
		s.traffic.begin(tract.Length)
		defer s.traffic.end(tract.Length)
		stored = s.limiter.Wait(ctx, tract.Length)
		if stored == nil {
			stored = s.write(tract, options)
		}
	}
	err = search{diskServer: s}.find(ctx, info, store)
	if !errors.Is(err, errSilent) && (isBadCopy(err) || errors.Is(err, errTooFewShards)) {
		former := s.formerHolders(ctx, info.ID)
		if len(former) > 0 {
			err = search{s, former}.find(ctx, info, store)
		}
	}
	switch {
	case errors.Is(stored, base.ErrSuperseded):
		return false, nil
	case err == nil || stored != nil:
		return stored == nil, stored
	case isInconclusive(err) || ctx.Err() != nil:
		return false, fmt.Errorf("copy tract %s: %w", info.ID, err)
	case errors.Is(err, base.ErrCorrupt) || errors.Is(err, errTooFewShards):
		return false, fmt.Errorf("%w: %w", errNoGoodCopy, err)
	case errors.Is(err, errUnfinished):
		return false, nil
	}
	return false, fmt.Errorf("%w: %w", errVanished, err)
}

// formerHolders returns the disks that have a tract, or a shard of its stripe,
// though the row no longer places it there. It skips disks that do not answer
// in time: when such a disk returns, it hands its copy back unasked (see
// handover).
func (s *diskServer) formerHolders(ctx context.Context, id model.TractID) (holders []tlt.DiskID) {
	layout := s.rows.adopted.Load()
	table := layout.Table(id.Table)
	if table == nil {
		return nil
	}
	row := table.Locate(id.Blob, int64(id.Tract))
	var mu sync.Mutex
	var looks errgroup.Group
	looks.SetLimit(maxLocates)
	for _, member := range layout.Disks {
		if member.ID == s.id || member.Phase == model.Lost {
			continue
		}
		looks.Go(func() error {
			for _, shard := range shardsOf(id, table) {
				if !table.Places(row, member.ID, shard.Shard) && s.isKnownToHold(ctx, member.ID, shard) {
					mu.Lock()
					holders = append(holders, member.ID)
					mu.Unlock()
					break
				}
			}
			return nil
		})
	}
	_ = looks.Wait() // None fails.
	return holders
}

// isKnownToHold reports whether a disk answers that it has a tract. It fetches
// the tract with a nil buffer, which the disk answers from its index.
func (s *diskServer) isKnownToHold(ctx context.Context, holder tlt.DiskID, id model.TractID) bool {
	if at, ok := s.filler.unanswered.Load(holder); ok && time.Since(at.(time.Time)) < locateRetryAfter {
		return false
	}
	err := s.ask(ctx, holder, locateTimeout, func(ctx context.Context, peer wire.Disk) error {
		_, err := peer.FetchTract(ctx, id, nil)
		return err
	})
	holds := err == nil || errors.Is(err, base.ErrCorrupt) || errors.Is(err, base.ErrConflict)
	if !holds && !errors.Is(err, base.ErrNoTract) {
		s.filler.unanswered.Store(holder, time.Now())
	}
	return holds
}
