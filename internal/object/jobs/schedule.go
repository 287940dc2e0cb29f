package jobs

import (
	"context"
	"time"

	"github.com/flatstore/flatstore/internal/base/clock"
)

// A Schedule decides when a job's step runs. It calls step again and again until ctx ends.
type Schedule func(ctx context.Context, step func() error)

// FixedRate runs a step at once, and then once in every period, whether or not it fails.
// It suits work that has a deadline, such as renewing a pin.
func FixedRate(period time.Duration) Schedule {
	return func(ctx context.Context, step func() error) {
		ticker := time.NewTicker(period)
		defer ticker.Stop()
		for {
			_ = step() // The job has recorded the failure, and the next step is due at the same time.
			select {
			case <-ticker.C:
			case <-ctx.Done():
				return
			}
		}
	}
}

// WithBackoff waits for delay before each step. Each failure doubles the wait, up to maxDelay,
// and a success resets it. It suits work that can wait, and is costly to repeat.
func WithBackoff(delay, maxDelay time.Duration) Schedule {
	return func(ctx context.Context, step func() error) {
		for wait := delay; clock.Sleep(ctx, wait) == nil; {
			if err := step(); err != nil {
				wait = min(2*wait, maxDelay)
			} else {
				wait = delay
			}
		}
	}
}
