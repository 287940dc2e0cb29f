// Package throttle holds a flow of bytes to a rate. It is golang.org/x/time/rate's limiter,
// adapted so that a single request may be larger than the burst.
package throttle

import (
	"context"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/flatstore/flatstore/internal/base/clock"
)

// A Limiter lets requests through in the order in which they arrive. It is safe for
// concurrent use. A nil Limiter sets no limit.
type Limiter struct {
	slack      time.Duration
	burstBytes int

	// mu keeps others from using the burst while reserve has raised it.
	mu     sync.Mutex
	bucket *rate.Limiter
}

// New returns a limiter, or nil if bytesPerSecond is zero. The flow may run ahead of the rate or
// fall behind it by slack, so that a stream of small writes need not sleep for each of them.
// With no slack, every request waits as long as it would at a device of that speed.
func New(bytesPerSecond int64, slack time.Duration) *Limiter {
	if bytesPerSecond == 0 {
		return nil
	}
	burstBytes := int(slack.Seconds() * float64(bytesPerSecond))
	return &Limiter{slack: slack, burstBytes: burstBytes, bucket: rate.NewLimiter(rate.Limit(bytesPerSecond), burstBytes)}
}

// Wait returns when so many bytes may pass, or with ctx's error when ctx ends.
func (l *Limiter) Wait(ctx context.Context, bytes int) error {
	if l == nil {
		return nil
	}
	delay := l.reserve(bytes)
	if delay <= l.slack {
		return ctx.Err()
	}
	return clock.Sleep(ctx, delay)
}

// reserve returns how long a request must wait. The library refuses a request that is larger
// than the burst, and a burst that large would let an idle flow save up and exceed the rate.
// So the burst is raised only for the instant of the reservation, in which no tokens accrue.
func (l *Limiter) reserve(bytes int) time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	l.bucket.SetBurstAt(now, max(bytes, l.burstBytes))
	delay := l.bucket.ReserveN(now, bytes).DelayFrom(now)
	l.bucket.SetBurstAt(now, l.burstBytes)
	return delay
}
