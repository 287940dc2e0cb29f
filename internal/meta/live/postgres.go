package live

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/meta/lineage"
)

// An import may name another catalog, and a database may be wound back, at any time. So a gateway with a database asks
// the metaservers every second, and stops serving if they have not answered for longer than an election takes.
const recheckEvery, recheckTimeout = time.Second, 10 * time.Second

func (s *Store) lineage(layout *model.Layout) lineage.Database {
	return lineage.Database{Catalog: s.config.Database, Record: s.config.MetaStore, ID: layout.Catalog}
}

// checkDatabase refuses an old copy, and keeps the database's format in step with the cluster's.
func (s *Store) checkDatabase(ctx context.Context, layout *model.Layout) error {
	err := s.lineage(layout).Check(ctx)
	if errors.Is(err, lineage.ErrWoundBack) {
		return fmt.Errorf("%w, so nothing is served or deleted. Give --catalog the newest copy of the database. If there is none, "+
			"go on from this one: save it with `flatstore catalog export FILE --catalog URL`, and bring that in with `flatstore catalog import`", err)
	}
	if confirmed := s.confirmed.Load(); err == nil && layout.Format > model.Format1 && (confirmed == nil || confirmed.Format < layout.Format) {
		err = s.config.Database.RaiseFormat(ctx, layout.Format.Number())
	}
	return err
}

// RaiseDatabaseFormat shuts older releases out of the database, once a layout has shown it to be the live catalog.
func (s *Store) RaiseDatabaseFormat(ctx context.Context, layout *model.Layout, format model.Format) error {
	if err := s.Check(ctx, layout); err != nil {
		return err
	}
	if err := s.config.Database.RaiseFormat(ctx, format.Number()); err != nil {
		return fmt.Errorf("raise the format of the database: %w", err)
	}
	return nil
}

// WatchDatabase checks the database again and again, until ctx ends.
func (s *Store) WatchDatabase(ctx context.Context) {
	for ticks, checked := time.Tick(recheckEvery), time.Now(); ; {
		select {
		case <-ticks:
			if err := s.recheck(ctx, recheckTimeout); err == nil {
				checked = time.Now()
			} else if time.Since(checked) > recheckTimeout {
				s.confirmed.Store(nil)
			}
		case <-ctx.Done():
			// If this fails, only a copy from the last second could go unnoticed.
			_ = s.recheck(context.WithoutCancel(ctx), recheckEvery)
			return
		}
	}
}

// recheck also records a new token, but only if the database has changed, so that an idle gateway writes nothing.
func (s *Store) recheck(ctx context.Context, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	err := s.refreshAndCheck(ctx)
	confirmed := s.confirmed.Load()
	if err != nil || confirmed == nil || !s.tokenDue.Load() {
		return err
	}
	s.tokenDue.Store(false)
	// This is repeated until it succeeds, which also shows when the database takes writes again.
	err = s.lineage(confirmed).Advance(ctx)
	if err == nil {
		s.noteCommit(nil)
	} else {
		s.tokenDue.Store(true)
	}
	return err
}
