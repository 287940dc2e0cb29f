package backup

import (
	"context"
	"errors"
	"sync"
	"time"

	"go.uber.org/zap"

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
	// lastChance is how long a server that is stopping tries to ship the rest.
	lastChance = 2 * time.Second
	// A write is tried for longer after each term that fails, since a new term takes a commit.
	minPatience, maxPatience = 5 * time.Second, 10 * time.Minute
	// quietFor is how long a failure is not worth a warning: disks may only be starting.
	quietFor = 30 * time.Second
)

// A Host is what a shipper must ask of the metaserver and the catalog in its store.
type Host interface {
	// CheckVerified returns an error if the store may be an old copy, which would spoil the backup.
	CheckVerified(ctx context.Context) error
	// WaitsForBackup reports whether deleted data waits to be freed.
	WaitsForBackup(ctx context.Context) (bool, error)
}

// A Shipper keeps the backup of a store, whenever that leads.
type Shipper struct {
	store   *raftkv.Store
	host    Host
	cluster *view.View
	log     *zap.Logger

	patience time.Duration
	// noSnapshotBefore spaces the snapshots that fail.
	noSnapshotBefore time.Time

	mu    sync.Mutex
	whole bool
	// givenUp says that it is not whole because it was deleted to make room.
	givenUp bool
	// All commits before caughtUp, and up to the revision settled, are in the backup.
	caughtUp time.Time
	settled  kv.Revision
	problem  error
}

// NewShipper returns a shipper, which must be run.
func NewShipper(store *raftkv.Store, host Host, cluster *view.View, log *zap.Logger) *Shipper {
	return &Shipper{store: store, host: host, cluster: cluster, log: log, patience: minPatience, caughtUp: time.Now()}
}

// Run ships until ctx ends, and then tries once more, so that a clean stop leaves nothing behind.
func (s *Shipper) Run(ctx context.Context) {
	for ctx.Err() == nil {
		if err := s.inTerm(ctx, (*term).run); ctx.Err() == nil {
			s.noteFailure(err)
		}
		_ = clock.Sleep(ctx, interval/2)
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), lastChance)
	defer cancel()
	if err := s.inTerm(ctx, (*term).shipLog); err != nil {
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
	s.problem, s.patience = err, min(2*s.patience, maxPatience)
	if time.Since(s.caughtUp) > quietFor {
		s.log.Warn("the catalog's backup is behind, and deleted data is not freed until it catches up", zap.Error(err))
	}
}

func (s *Shipper) noteGivenUp() {
	s.log.Error("a disk has no room for the catalog's backup, which is given up so that deleted data can be freed")
	s.mu.Lock()
	defer s.mu.Unlock()
	s.whole, s.givenUp = false, true
}

// noteProgress says that the log has been shipped as it was at some time.
func (s *Shipper) noteProgress(b *books, at time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.whole = b.inventory().whole
	if s.whole {
		s.givenUp = false
		s.caughtUp, s.settled, s.problem, s.patience = at, b.settled(), nil, minPatience
	}
}

// Report says how the backup stands. Only the leader's is of use.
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
