package node

import (
	"errors"
	"fmt"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/wire"
)

// refusedFor is how long a commit that failed lowers health, if no later one has succeeded.
const refusedFor = time.Minute

// A commitFailure is the last outcome of a node's commits, if that was an error.
type commitFailure struct {
	err error
	at  time.Time
}

// noteCommit lets health tell of a database that answers reads, and takes no writes.
func (s *liveStore) noteCommit(err error) {
	switch {
	case errors.Is(err, base.ErrUnavailable) || errors.Is(err, base.ErrRefused):
		s.failure.Store(&commitFailure{err, time.Now()})
	case s.failure.Load() != nil && (err == nil || errors.Is(err, kv.ErrConflict)):
		s.failure.Store(nil)
	}
}

// Concerns returns what needs attention in this process. It never blocks.
func (n *Node) Concerns() []wire.Concern {
	concerns := n.memoryConcerns()
	for _, err := range n.absentDisks.Range {
		concerns = append(concerns, wire.Concern{Text: fmt.Sprintf("it cannot open %v", err)})
	}
	if jobs := n.jobConcerns.Load(); jobs != nil {
		for _, text := range (*jobs)() {
			concerns = append(concerns, wire.Concern{Text: text, Degraded: true})
		}
	}
	if failure := n.names.failure.Load(); failure != nil && time.Since(failure.at) < refusedFor {
		concerns = append(concerns, wire.Concern{Degraded: true, Text: fmt.Sprintf(
			"its last write to the database failed (%v), so uploads and deletes fail: see PostgreSQL's log", failure.err)})
	}
	return concerns
}
