package backup

import (
	"context"
	"errors"
	"sync"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/clock"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/view"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/meta/raftkv"
)

const (
	// interval is how long commits gather before they are shipped.
	interval = time.Second
	// finalShipTimeout is how long a server that is stopping tries to ship its last
	// commits.
	finalShipTimeout = 2 * time.Second
	// The timeout of a write doubles after each failed session. Starting a
	// session can take a commit, so sessions must not fail in quick succession.
	minWriteTimeout, maxWriteTimeout = 5 * time.Second, 10 * time.Minute
	// warnAfterLag is how far the backup must lag before a failure is logged: at
	// start-up, the disks may not be ready yet.
	warnAfterLag = 30 * time.Second
)

// A Host is what a Shipper needs from the metaserver and its catalog.
type Host interface {
	// CheckVerified returns an error if the store may be an old copy, which must
	// not overwrite the backup.
	CheckVerified(ctx context.Context) error
	// WaitsForBackup reports whether deleted data waits to be freed.
	WaitsForBackup(ctx context.Context) (bool, error)
}

// A Shipper keeps a store's backup up to date, while that store is the leader.
type Shipper struct {
	store   *raftkv.Store
	host    Host
	cluster *view.View
	log     *zap.Logger
	// warnings keeps a long outage from filling the log.
	warnings rate.Sometimes

	writeTimeout time.Duration
	// noSnapshotBefore delays the next snapshot after a failed one.
	noSnapshotBefore time.Time

	mu    sync.Mutex
	whole bool
	// givenUp means that the backup was deleted to make room on a full disk.
	givenUp bool
	// All commits before caughtUp, and up to the revision settled, are in the backup.
	caughtUp time.Time
	settled  kv.Revision
	problem  error
}

// NewShipper returns a shipper, which must be run.
func NewShipper(store *raftkv.Store, host Host, cluster *view.View, log *zap.Logger) *Shipper {
	return &Shipper{
		store: store, host: host, cluster: cluster, log: log, warnings: rate.Sometimes{Interval: time.Minute},
		writeTimeout: minWriteTimeout, caughtUp: time.Now(),
	}
}

// Run ships until ctx ends, and then tries once more, so that a clean stop leaves nothing behind.
func (s *Shipper) Run(ctx context.Context) {
	for ctx.Err() == nil {
		err := s.inSession(ctx, (*session).run)
		if ctx.Err() == nil {
			s.noteFailure(err)
		}
		_ = clock.Sleep(ctx, interval/2)
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), finalShipTimeout)
	defer cancel()
	if err := s.inSession(ctx, (*session).shipLog); err != nil {
		s.log.Debug("the last commits are not in the backup", zap.Error(err))
	}
}

func (s *Shipper) noteFailure(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, follows := errors.AsType[*base.NotLeaderError](err); follows {
		s.caughtUp, s.problem = time.Now(), nil
		return
	}
	s.problem, s.writeTimeout = err, min(2*s.writeTimeout, maxWriteTimeout)
	if time.Since(s.caughtUp) > warnAfterLag {
		s.warnings.Do(func() {
			s.log.Warn("the catalog's backup is behind, and deleted data is not freed until it catches up", zap.Error(err))
		})
	}
}

func (s *Shipper) noteGivenUp() {
	s.log.Error("a disk has no room for the catalog's backup, which is given up so that deleted data can be freed")
	s.mu.Lock()
	defer s.mu.Unlock()
	s.whole, s.givenUp = false, true
}

// noteProgress records that every commit before the given time has been
// shipped.
func (s *Shipper) noteProgress(b *inventoryStore, at time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.whole = b.inventory().whole
	if s.whole {
		s.givenUp = false
		s.caughtUp, s.settled, s.problem, s.writeTimeout = at, b.settled(), nil, minWriteTimeout
	}
}

// Report returns the state of the backup. Only the leader's report is
// meaningful.
func (s *Shipper) Report(ctx context.Context) (wire.BackupReport, error) {
	result, err := s.store.Read(ctx, kv.Query{})
	s.mu.Lock()
	defer s.mu.Unlock()
	report := wire.BackupReport{Whole: s.whole, GivenUp: s.givenUp}
	if !s.whole || result.Revision > s.settled {
		report.Lag = time.Since(s.caughtUp)
	}
	if s.problem != nil {
		report.Problem = s.problem.Error()
	}
	return report, err
}
