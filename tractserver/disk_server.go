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
	"syscall"

	"go.uber.org/zap"
	"golang.org/x/sync/singleflight"

	"github.com/flatstore/flatstore/internal/erasure"
	"github.com/flatstore/flatstore/internal/mutable"
	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
	"github.com/flatstore/flatstore/tractserver/internal/disk"
)

// keepFreeBytes is the room that a disk in a file leaves for the catalog, which
// may share its file system and must be able to record deletes.
const keepFreeBytes = 256 << 20

// A diskServer is a wire.Disk and a wire.Witness.
type diskServer struct {
	config Config
	log    *zap.Logger
	id     tlt.DiskID
	run    wire.RunID
	disk   *disk.Disk
	detach func()

	rows    adoption
	limiter limiter
	traffic traffic
	pacer   *pacer
	filler  filler
	probes  singleflight.Group
	// fetching is what this disk is copying from each peer.
	fetching wire.Loads
	coders   erasure.Coders
	// primary serves the blobs whose metadata rows this disk leads, and blobs is the scrub's client.
	primary *mutable.Primary
	blobs   *mutable.Client
	// deleting has a *[]wire.TractID for each delete under way.
	deleting sync.Map
	// beatNow asks for a heartbeat ahead of its time.
	beatNow    signal
	lostTracts atomic.Int64
}

func newDiskServer(ctx context.Context, config Config, layout *wire.Layout) (*diskServer, error) {
	config.ScrubInterval = cmp.Or(config.ScrubInterval, DefaultScrubInterval)
	if config.ScrubInterval < 0 || config.BytesPerSecond < 0 || config.Weight < 0 {
		return nil, fmt.Errorf("disk %s: the scrub's interval, the rate and the weight cannot be negative", config.Path)
	}
	log := cmp.Or(config.Logger, zap.NewNop())
	opened, err := open(config, layout.Cluster, log)
	if errors.Is(err, disk.ErrForeign) && len(layout.Disks) == 0 {
		return nil, fmt.Errorf("%w. %s", err, wire.RestoreAdvice)
	} else if err != nil {
		return nil, err
	}
	id := opened.Identity().Disk
	s := &diskServer{
		config: config, log: log.With(zap.Stringer("disk", id)), id: id, run: 1 + rand.N[wire.RunID](math.MaxUint64),
		disk: opened, limiter: limiter{bytesPerSecond: config.BytesPerSecond}, pacer: newPacer(), beatNow: newSignal(),
	}
	s.filler.diskServer = s
	s.primary, s.blobs = mutable.NewPrimary(config.Cluster, askPatience), mutable.NewClient(config.Cluster, scrubPatience, 1)
	if err := s.start(ctx, layout); err != nil {
		return nil, errors.Join(fmt.Errorf("disk %s: %w", config.Path, err), s.Close())
	}
	return s, nil
}

func open(config Config, cluster wire.ClusterID, log *zap.Logger) (*disk.Disk, error) {
	options := disk.Options{
		Cluster: cluster, Expect: config.Known, MaxBytes: config.MaxBytes, KeepFreeBytes: keepFreeBytes, Logger: log,
	}
	opened, err := disk.Open(config.Path, options)
	if errors.Is(err, disk.ErrWrongDisk) {
		// Devices change names between boots. A disk is known by its id.
		options.Expect = 0
		return disk.Open(config.Path, options)
	}
	ruined := errors.Is(err, disk.ErrNotBlank) || errors.Is(err, wire.ErrCorrupt) || errors.Is(err, wire.ErrDiskFailed) ||
		errors.Is(err, syscall.EIO) || errors.Is(err, syscall.ENXIO)
	if config.Known != 0 && ruined {
		return nil, fmt.Errorf("%w: %w", ErrMissing, err)
	}
	return opened, err
}

func (s *diskServer) start(ctx context.Context, layout *wire.Layout) error {
	if member, _ := layout.Member(s.id); member.Phase == wire.Lost {
		return fmt.Errorf("%s %w", s.id, ErrDeclaredLost)
	}
	if err := s.loadShares(layout); err != nil {
		return err
	}
	if err := s.adopt(layout); err != nil {
		return err
	}
	var ok bool
	if s.detach, ok = s.config.Cluster.Attach(s.id, s); !ok {
		return fmt.Errorf("it is a copy of disk %s, which is open already", s.id)
	}
	// Disks join in the order of their first heartbeats.
	if err := s.beat(ctx); errors.Is(err, wire.ErrRefused) {
		return err
	}
	return nil
}

func (s *diskServer) Run(ctx context.Context) error {
	var jobs sync.WaitGroup
	defer jobs.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	jobs.Go(func() { s.follow(ctx) })
	jobs.Go(func() { s.filler.run(ctx) })
	jobs.Go(func() { s.dropReleased(ctx) })
	jobs.Go(func() { s.scrub(ctx) })
	return s.sendHeartbeats(ctx)
}

func (s *diskServer) Close() error {
	if s.detach != nil {
		s.detach()
	}
	return s.disk.Close()
}
