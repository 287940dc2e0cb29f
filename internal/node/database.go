package node

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/meta/lineage"
)

// An import may name another catalog, and a database may be wound back. So a gateway with one asks the
// metaservers again and again, and stops serving if they have not answered for longer than an election takes.
const recheckEvery, recheckPatience = time.Second, 10 * time.Second

func (s *liveStore) lineage(layout *model.Layout) lineage.Database {
	return lineage.Database{Catalog: s.database, Record: s.node.MetaStore, ID: layout.Catalog}
}

// checkDatabase refuses an old copy, and keeps the database's format in step with the cluster's.
func (s *liveStore) checkDatabase(ctx context.Context, layout *model.Layout) error {
	err := s.lineage(layout).Check(ctx)
	if errors.Is(err, lineage.ErrWoundBack) {
		return fmt.Errorf("%w, so nothing is served or deleted. Give --catalog the newest copy of the database. If there is none, "+
			"go on from this one: save it with `flatstore catalog export FILE --catalog URL`, and bring that in with `flatstore catalog import`", err)
	}
	if named := s.named.Load(); err == nil && layout.Format > model.Format1 && (named == nil || named.Format < layout.Format) {
		err = s.database.RaiseFormat(ctx, layout.Format.Number())
	}
	return err
}

func (s *liveStore) watch(ctx context.Context) error {
	for ticks, checked := time.Tick(recheckEvery), time.Now(); ; {
		select {
		case <-ticks:
			if err := s.recheck(ctx, recheckPatience); err == nil {
				checked = time.Now()
			} else if time.Since(checked) > recheckPatience {
				s.named.Store(nil)
			}
		case <-ctx.Done():
			// What is not recorded now leaves a copy from the last second unnoticed, and no more.
			_ = s.recheck(context.WithoutCancel(ctx), recheckEvery)
			return nil
		}
	}
}

// recheck also records a new token if the database has changed, so an idle gateway writes nothing.
func (s *liveStore) recheck(ctx context.Context, patience time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	err := s.check(ctx)
	named := s.named.Load()
	if err != nil || named == nil || !s.unrecorded.Load() {
		return err
	}
	s.unrecorded.Store(false)
	// It is repeated until it succeeds, which also shows when the database takes writes again.
	err = s.lineage(named).Advance(ctx)
	if err == nil {
		s.noteCommit(nil)
	} else {
		s.unrecorded.Store(true)
	}
	return err
}
