// Package clock waits for time to pass.
package clock

import (
	"context"
	"time"
)

// Sleep waits for a duration. If ctx ends first, it returns at once with ctx's error.
func Sleep(ctx context.Context, duration time.Duration) error {
	timer := time.NewTimer(duration)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
