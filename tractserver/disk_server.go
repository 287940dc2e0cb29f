package tractserver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/throttle"
	"github.com/flatstore/flatstore/internal/blob/erasure"
	"github.com/flatstore/flatstore/internal/blob/mutable"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/view"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
	"github.com/flatstore/flatstore/tractserver/internal/disk"
)

// keepFreeBytes is the room that a disk in a file leaves for the catalog, which
// may share its file system and must be able to record deletes.
const keepFreeBytes = 256 << 20

// A diskServer serves one disk, and runs its background jobs. It implements
// wire.Disk and wire.RestoreSource.
type diskServer struct {
	config Config
	log    *zap.Logger
	id     tlt.DiskID
	run    model.RunID
	disk   *disk.Disk
	detach func()

	rows    adoption
	lineage lineageState
	limiter *throttle.Limiter
	traffic traffic
	pacer   *pacer
	filler  filler
	// fetching tracks this disk's reads from each peer, to pick the least loaded.
	fetching view.Loads
	coders   erasure.Coders
	// primary serves the mutable blobs whose metadata tracts this disk is primary
	// for. blobs is the client with which the scrub and the handover look up
	// mutable blobs.
	primary *mutable.Primary
	blobs   *mutable.Client
	// deleting has a *[]model.TractID for each delete under way.
	deleting sync.Map
	// beatNow asks for a heartbeat ahead of its time.
	beatNow    signal
	lostTracts atomic.Int64
	// displaced is set while the disk's file is not at its path.
	displaced atomic.Bool
}

func newDiskServer(ctx context.Context, config Config, layout *model.Layout) (*diskServer, error) {
	config.ScrubInterval = cmp.Or(config.ScrubInterval, DefaultScrubInterval)
	if config.ScrubInterval < 0 || config.BytesPerSecond < 0 || config.Weight < 0 || config.Timeout < 0 {
		return nil, fmt.Errorf("disk %s: the scrub's interval, the rate, the weight and the timeout cannot be negative", config.Path)
	}
	log := cmp.Or(config.Logger, zap.NewNop())
	opened, err := open(ctx, config, layout.Cluster)
	switch {
	case errors.Is(err, disk.ErrForeign) && len(layout.Disks) == 0:
		return nil, fmt.Errorf("%w. %s", err, wire.RestoreAdvice)
	case errors.Is(err, disk.ErrForeign):
		return nil, fmt.Errorf("%w. If nothing on it is needed, %s", err, config.wipeAdvice())
	case err != nil:
		return nil, err
	}
	id := opened.Identity().Disk
	s := &diskServer{
		config: config, log: log.With(zap.Stringer("disk", id)), id: id, run: 1 + rand.N[model.RunID](math.MaxUint64),
		disk: opened, limiter: throttle.New(config.BytesPerSecond, 0), pacer: newPacer(), beatNow: newSignal(),
	}
	s.filler.diskServer = s
	s.primary, s.blobs = mutable.NewPrimary(config.Cluster, peerTimeout), mutable.NewClient(config.Cluster, scrubTimeout, 1)
	if err := s.start(ctx, layout); err != nil {
		return nil, errors.Join(fmt.Errorf("disk %s: %w", config.Path, err), s.Close())
	}
	return s, nil
}

func (s *diskServer) start(ctx context.Context, layout *model.Layout) error {
	if err := s.config.checkNotLost(s.id, layout); err != nil {
		return err
	}
	s.loadPossibleLoss()
	if err := s.checkLineage(ctx); err != nil {
		return err
	}
	if err := s.loadShares(layout); err != nil {
		return err
	}
	if err := s.adopt(layout); err != nil {
		return err
	}
	var ok bool
	s.detach, ok = s.config.Cluster.Attach(s.id, s)
	if !ok {
		return fmt.Errorf("it is a copy of disk %s, which is open already", s.id)
	}
	// Disks join in the order of their first heartbeats.
	if _, joined := layout.Member(s.id); !joined && s.config.JoinAfter != nil {
		select {
		case <-s.config.JoinAfter:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	if err := s.beat(ctx); errors.Is(err, base.ErrRefused) {
		return err
	}
	return nil
}

func (s *diskServer) Run(ctx context.Context) error {
	var jobs sync.WaitGroup
	defer jobs.Wait()
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	jobs.Go(func() { stop(s.keepLineage(ctx)) })
	jobs.Go(func() { s.follow(ctx) })
	jobs.Go(func() { s.filler.run(ctx) })
	jobs.Go(func() { s.dropReleased(ctx) })
	jobs.Go(func() { s.scrub(ctx) })
	jobs.Go(func() { s.renewJournal(ctx) })
	go s.watchPath(ctx)
	err := s.sendHeartbeats(ctx)
	if cause := context.Cause(ctx); errors.Is(cause, errOlderCopy) {
		return fmt.Errorf("disk %s: %w", s.config.Path, cause)
	}
	return err
}

func (s *diskServer) Close() error {
	if s.detach != nil {
		s.detach()
	}
	return s.disk.Close()
}
