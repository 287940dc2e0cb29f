package transport

import (
	"sync/atomic"
	"time"
)

// minBytesPerSecond is the rate below which a client falls behind. If any progress were
// enough, a client that sent one byte a second could hold its part of a budget for ever.
const minBytesPerSecond = 16 << 10

// A lag is how far a client has fallen behind: the time for which the server has waited
// for it, less the time that its bytes would take at the least pace. It is never
// negative, so a fast start does not pay for a stall.
type lag struct {
	// origin is what instants are counted from, so that they fit an atomic and ignore the wall clock.
	origin time.Time
	behind atomic.Int64
	// since is when the present wait began, or 0 if the server is not waiting.
	since atomic.Int64
}

// instant converts a time to nanoseconds since origin. The result is never 0, which means "not set".
func (l *lag) instant(t time.Time) int64 { return int64(t.Sub(l.origin)) | 1 }

func (l *lag) beginWait() (began int64) {
	began = l.instant(time.Now())
	l.since.Store(began)
	return began
}

func (l *lag) endWait(began int64, movedBytes int) (waited time.Duration) {
	l.since.Store(0)
	waited = time.Since(l.origin) - time.Duration(began)
	earned := time.Duration(movedBytes) * (time.Second / minBytesPerSecond)
	l.behind.Store(max(0, l.behind.Load()+int64(waited-earned)))
	return waited
}

func (l *lag) forgive() { l.behind.Store(0) }

// at returns the lag at a time, or 0 if the server is not waiting for the client.
func (l *lag) at(now time.Time) time.Duration {
	since := l.since.Load()
	if since == 0 {
		return 0
	}
	return time.Duration(l.behind.Load() + l.instant(now) - since)
}
