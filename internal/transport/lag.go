package transport

import (
	"sync/atomic"
	"time"
)

// minBytesPerSecond is the pace that keeps a client from falling behind. Were any
// progress enough, a byte in each second would hold a budget for good.
const minBytesPerSecond = 16 << 10

// A lag is how far a client has fallen behind: the time for which the server has waited
// for it, less the time that its bytes would take at the least pace. It is never
// negative, so a fast start does not pay for a stall.
type lag struct {
	behind atomic.Int64
	// since is when the present wait began, in Unix nanoseconds, or 0 if the server is not waiting.
	// It is only for others to rank clients by, which a step of the clock upsets for a moment.
	since atomic.Int64
}

func (l *lag) beginWait() time.Time {
	began := time.Now()
	l.since.Store(began.UnixNano())
	return began
}

func (l *lag) endWait(began time.Time, movedBytes int) {
	l.since.Store(0)
	earned := time.Duration(movedBytes) * (time.Second / minBytesPerSecond)
	l.behind.Store(max(0, l.behind.Load()+int64(time.Since(began)-earned)))
}

func (l *lag) forgive() { l.behind.Store(0) }

// at returns 0 unless the server is waiting for the client.
func (l *lag) at(now time.Time) time.Duration {
	since := l.since.Load()
	if since == 0 {
		return 0
	}
	return time.Duration(l.behind.Load() + now.UnixNano() - since)
}
