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

// A sweeper advances the sweep period and, every catalog.OrphanPeriods periods, deletes the orphans:
// blobs whose upload a crash cut off before its commit. It goes idle once a sweep has covered every
// orphan that this process can have left, or that a returning disk can have brought back.
type sweeper struct {
	*Store
	lease *jobs.Lease
	// period has been the current one since at least periodSince.
	period      catalog.SweepPeriod
	periodSince time.Time
	// tables is when the cluster's tables had last changed, at the last look.
	tables writeonce.Epoch

	// began is the period of the latest sweep, and swept has the disks that it is done with.
	began catalog.SweepPeriod
	swept map[writeonce.DiskID]bool
	// postponed says that Config.MaySweep refused when it was last asked.
	postponed bool
}

func newSweeper(s *Store) *sweeper {
	return &sweeper{Store: s, lease: jobs.NewLease(s.catalog, "sweeper", s.catalog.NewAgeTracker(s.periodLength()/2))}
}

func (s *Store) periodLength() time.Duration { return s.config.OrphanAge / catalog.OrphanPeriods }

// NoteWrite says that this process is writing a blob in a sweep period, and so may leave an orphan.
func (s *Store) NoteWrite(period catalog.SweepPeriod) {
	for last := s.lastWritePeriod.Load(); last < uint64(period); last = s.lastWritePeriod.Load() {
		s.lastWritePeriod.CompareAndSwap(last, uint64(period))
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
	if s.periodIsOver(state) && state.Swept < catalog.SweepPeriod(s.lastWritePeriod.Load())+catalog.OrphanPeriods {
		if err := s.catalog.AdvancePeriod(ctx, state.Period); err != nil {
			return err
		}
		s.period, s.periodSince = state.Period+1, time.Now()
	}
	if state.Period < state.Swept+catalog.OrphanPeriods {
		return nil
	}
	return s.sweep(ctx, state.Period)
}

// watchTables calls for another sweep when the tables change. A disk may have returned with
// orphans that a sweep missed, or with blobs that were freed after it had been replaced.
func (s *sweeper) watchTables(ctx context.Context, period catalog.SweepPeriod) error {
	changed, err := s.blobs.LastChange(ctx)
	if err == nil && changed != s.tables {
		s.tables = changed
		s.NoteWrite(period)
	}
	return err
}

// periodIsOver goes by the monotonic clock. Only on its first look does it ask the
// wall clock, so that a server which is never up for a whole period still sweeps.
// A wrong clock then shortens an upload's time to commit by at most one period.
func (s *sweeper) periodIsOver(state catalog.SweepState) bool {
	first := s.periodSince.IsZero()
	if first || s.period != state.Period {
		s.period, s.periodSince = state.Period, time.Now()
	}
	if first {
		// The last process may have crashed in mid-upload.
		s.NoteWrite(state.Period)
		return s.catalog.Now().Sub(state.Began) >= s.periodLength()
	}
	return time.Since(s.periodSince) >= s.periodLength()
}

// sweep goes on with the disks that an earlier attempt did not finish, until all are due again.
func (s *sweeper) sweep(ctx context.Context, period catalog.SweepPeriod) error {
	if err := s.lease.Take(ctx); err != nil {
		return err
	}
	if s.postponed {
		// It would be a waste to list the disks only to be refused again.
		if err := s.askPermission(ctx); err != nil {
			return err
		}
	}
	if s.swept == nil || period >= s.began+catalog.OrphanPeriods {
		s.began, s.swept = period, map[writeonce.DiskID]bool{}
	}
	freedBytes, err := s.blobs.Sweep(ctx, s.swept, func(blobs []writeonce.Blob) ([]writeonce.Blob, error) {
		if err := s.lease.TakeEvery(ctx, s.periodLength()/4); err != nil {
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

// pick returns those of the blobs that may be deleted now. It calls Config.MaySweep last: if
// the catalog is up to date then, it was also up to date when it called the blobs orphans.
func (s *sweeper) pick(ctx context.Context, blobs []writeonce.Blob) ([]writeonce.Blob, error) {
	orphans, err := s.catalog.Orphans(ctx, convert(blobs, places.Of))
	if err != nil || len(orphans) == 0 {
		return nil, err
	}
	picked, err := s.withoutBackup(ctx, convert(orphans, places.Blob))
	if err != nil || len(picked) == 0 {
		return nil, err
	}
	if err := s.askPermission(ctx); err != nil {
		return nil, err
	}
	return picked, nil
}

// withoutBackup leaves out the markers of the backup's lost tracts. If a marker were swept, a
// disk that returned with the last copy of its tract would think that the tract had been deleted.
func (s *sweeper) withoutBackup(ctx context.Context, blobs []writeonce.Blob) ([]writeonce.Blob, error) {
	if s.config.BackupBlobs == nil {
		return blobs, nil
	}
	backup, err := s.config.BackupBlobs(ctx)
	return slices.DeleteFunc(blobs, func(blob writeonce.Blob) bool { return slices.Contains(backup, blob.GUID) }), err
}

func (s *sweeper) askPermission(ctx context.Context) error {
	if s.config.MaySweep == nil {
		return nil
	}
	err := s.config.MaySweep(ctx)
	s.postponed = err != nil
	return err
}
