package objects

import (
	"context"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/jobs"
	"github.com/flatstore/flatstore/internal/object/places"
)

// A sweeper advances the epoch and, every catalog.OrphanEpochs epochs, deletes
// the blobs that never got a name: those of uploads that a crash cut off. It
// rests once a sweep has covered all that this process can have left behind, and
// all that a disk can have brought back.
type sweeper struct {
	*Store
	lease *jobs.Lease
	// epoch has been the current one since at least epochSince.
	epoch      catalog.SweepPeriod
	epochSince time.Time
	// tables is when the cluster's tables had last changed, at the last look.
	tables writeonce.Epoch

	// began is the epoch of the latest sweep, and swept has the disks that it is done with.
	began catalog.SweepPeriod
	swept map[writeonce.DiskID]bool
	// postponed says that Config.MaySweep refused when it was last asked.
	postponed bool
}

func newSweeper(s *Store) *sweeper {
	return &sweeper{Store: s, lease: jobs.NewLease(s.catalog, "sweeper", s.catalog.NewAgeTracker(s.epochLength()/2))}
}

func (s *Store) epochLength() time.Duration { return s.config.OrphanAge / catalog.OrphanPeriods }

// NoteBirth says that this process is writing a blob in an epoch, and so may leave an orphan.
func (s *Store) NoteBirth(epoch catalog.SweepPeriod) {
	for last := s.lastBirth.Load(); last < uint64(epoch); last = s.lastBirth.Load() {
		s.lastBirth.CompareAndSwap(last, uint64(epoch))
	}
}

func (s *sweeper) tick(ctx context.Context) error {
	state, err := s.catalog.SweepState(ctx)
	if err != nil || state.Held {
		return err
	}
	if _, err := s.lease.Observe(ctx); err != nil {
		return err
	}
	if err := s.watchTables(ctx, state.Period); err != nil {
		return err
	}
	if s.epochIsOver(state) && state.Swept < catalog.SweepPeriod(s.lastBirth.Load())+catalog.OrphanPeriods {
		if err := s.catalog.AdvancePeriod(ctx, state.Period); err != nil {
			return err
		}
		s.epoch, s.epochSince = state.Period+1, time.Now()
	}
	if state.Period < state.Swept+catalog.OrphanPeriods {
		return nil
	}
	return s.sweep(ctx, state.Period)
}

// watchTables calls for another sweep when the tables change. A disk may have returned with
// orphans that a sweep missed, or with blobs that were freed after it had been replaced.
func (s *sweeper) watchTables(ctx context.Context, epoch catalog.SweepPeriod) error {
	changed, err := s.blobs.LastChange(ctx)
	if err == nil && changed != s.tables {
		s.tables = changed
		s.NoteBirth(epoch)
	}
	return err
}

// epochIsOver goes by the monotonic clock. Only on its first look does it ask
// the wall clock, so that a server which is never up for a whole epoch still
// gets on. A wrong clock then costs uploads one of their epochs, and no more.
func (s *sweeper) epochIsOver(state catalog.SweepState) bool {
	first := s.epochSince.IsZero()
	if first || s.epoch != state.Period {
		s.epoch, s.epochSince = state.Period, time.Now()
	}
	if first {
		// The last process may have crashed in mid-upload.
		s.NoteBirth(state.Period)
		return time.Since(state.Began) >= s.epochLength()
	}
	return time.Since(s.epochSince) >= s.epochLength()
}

// sweep goes on with the disks that an earlier attempt did not finish, until all are due again.
func (s *sweeper) sweep(ctx context.Context, epoch catalog.SweepPeriod) error {
	if err := s.lease.Take(ctx); err != nil {
		return err
	}
	if s.postponed {
		// It would be a waste to list the disks only to be refused again.
		if err := s.askLeave(ctx); err != nil {
			return err
		}
	}
	if s.swept == nil || epoch >= s.began+catalog.OrphanPeriods {
		s.began, s.swept = epoch, map[writeonce.DiskID]bool{}
	}
	freedBytes, err := s.blobs.Sweep(ctx, s.swept, func(blobs []writeonce.Blob) ([]writeonce.Blob, error) {
		if err := s.lease.TakeEvery(ctx, s.epochLength()/4); err != nil {
			return nil, err
		}
		return s.pick(ctx, blobs)
	})
	if freedBytes > 0 {
		s.log.Info("swept the remains of uploads that were cut off", zap.Int64("bytes", freedBytes))
	}
	if err != nil {
		return err
	}
	return s.catalog.MarkSwept(ctx, s.began)
}

// pick returns those of the blobs that may be deleted now. It asks for leave last, so
// that a catalog which is found to be current was so when it called them orphans.
func (s *sweeper) pick(ctx context.Context, blobs []writeonce.Blob) ([]writeonce.Blob, error) {
	orphans, err := s.catalog.Orphans(ctx, convert(blobs, places.Of))
	if err != nil || len(orphans) == 0 {
		return nil, err
	}
	picked, err := s.withoutBackup(ctx, convert(orphans, places.Blob))
	if err != nil || len(picked) == 0 {
		return nil, err
	}
	if err := s.askLeave(ctx); err != nil {
		return nil, err
	}
	return picked, nil
}

// withoutBackup spares the backup's markers. A disk that returned with the last copy of
// such a tract would take it for deleted if the marker had gone.
func (s *sweeper) withoutBackup(ctx context.Context, blobs []writeonce.Blob) ([]writeonce.Blob, error) {
	if s.config.BackupBlobs == nil {
		return blobs, nil
	}
	backup, err := s.config.BackupBlobs(ctx)
	return slices.DeleteFunc(blobs, func(blob writeonce.Blob) bool { return slices.Contains(backup, blob.GUID) }), err
}

func (s *sweeper) askLeave(ctx context.Context) error {
	if s.config.MaySweep == nil {
		return nil
	}
	err := s.config.MaySweep(ctx)
	s.postponed = err != nil
	return err
}
