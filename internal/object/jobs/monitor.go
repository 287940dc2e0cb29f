package jobs

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
)

// ConcernAfter is how long a job may keep failing before that is a concern. It outlasts an election or a restart.
const ConcernAfter = 3 * time.Minute

// maxCauseBytes keeps a concern readable when many disks have failed at once.
const maxCauseBytes = 300

// A monitor follows the attempts of one job. Only that job records them, and anyone may ask for its concerns.
type monitor struct {
	job, advice string
	log         *zap.Logger
	// failing is nil unless the last attempt failed.
	failing atomic.Pointer[streak]
}

// A streak is a run of attempts that have all failed.
type streak struct {
	first, last time.Time
	cause       error
}

// record notes how an attempt ended, and logs the first of a run of failures. An attempt
// that was cut short by the end of its context counts for nothing.
func (m *monitor) record(ctx context.Context, err error) {
	if ctx.Err() != nil {
		return
	}
	if err == nil {
		m.failing.Store(nil)
		return
	}
	now := time.Now()
	next := &streak{first: now, last: now, cause: err}
	if before := m.failing.Load(); before != nil {
		next.first = before.first
	} else {
		m.log.Warn("background work failed, and will be tried again", zap.String("job", m.job), zap.Error(err))
	}
	m.failing.Store(next)
}

// concerns returns a sentence if the attempts have all failed for ConcernAfter.
func (m *monitor) concerns() []string {
	s := m.failing.Load()
	if s == nil || s.last.Sub(s.first) < ConcernAfter {
		return nil
	}
	minutes := int(time.Since(s.first).Minutes())
	return []string{fmt.Sprintf("%s has been failing for %d minutes (%s): %s", m.job, minutes, brief(s.cause), m.advice)}
}

// brief returns an error as one short line.
func brief(err error) string {
	text := strings.ReplaceAll(err.Error(), "\n", "; ")
	if len(text) > maxCauseBytes {
		text = strings.ToValidUTF8(text[:maxCauseBytes], "") + "…"
	}
	return text
}
