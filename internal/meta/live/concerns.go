package live

import (
	"errors"
	"fmt"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/wire"
)

// failureLowersHealthFor is how long a commit that failed lowers health, if no later one has succeeded.
const failureLowersHealthFor = time.Minute

// A commitFailure is the error of this process's latest commit to the database.
type commitFailure struct {
	err error
	at  time.Time
}

func (s *Store) noteCommit(err error) {
	switch {
	case errors.Is(err, base.ErrUnavailable) || errors.Is(err, base.ErrRefused):
		s.failure.Store(&commitFailure{err, time.Now()})
	case s.failure.Load() != nil && (err == nil || errors.Is(err, kv.ErrConflict)):
		s.failure.Store(nil)
	}
}

// Concerns tells of a database that answers reads, and takes no writes. It never blocks.
func (s *Store) Concerns() []wire.Concern {
	failure := s.failure.Load()
	if failure == nil || time.Since(failure.at) >= failureLowersHealthFor {
		return nil
	}
	return []wire.Concern{{Degraded: true, Text: fmt.Sprintf(
		"its last write to the database failed (%v), so uploads and deletes fail: see PostgreSQL's log", failure.err)}}
}
