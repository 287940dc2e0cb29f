package throttle

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestRequestsTakeTheTimeThatTheRateAllows(t *testing.T) {
	for name, c := range map[string]struct {
		bytesPerSecond  int64
		slack           time.Duration
		requests, bytes int
		want            time.Duration
	}{
		"no limit":                   {0, 0, 3, 1 << 30, 0},
		"one request":                {1000, 0, 1, 500, 500 * time.Millisecond},
		"requests take turns":        {1000, 0, 4, 500, 2 * time.Second},
		"within the slack":           {1000, time.Second, 4, 500, 0},
		"far larger than the burst":  {1000, time.Second, 1, 60_000, 59 * time.Second},
		"many, and beyond the slack": {1000, time.Second, 100, 100, 9 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				limiter := New(c.bytesPerSecond, c.slack)
				// The second round shows that an idle hour earns no more than the slack.
				for range 2 {
					began := time.Now()
					var running sync.WaitGroup
					for range c.requests {
						running.Go(func() {
							if err := limiter.Wait(t.Context(), c.bytes); err != nil {
								t.Error(err)
							}
						})
					}
					running.Wait()
					if took := time.Since(began); took != c.want {
						t.Fatalf("took %v, want %v", took, c.want)
					}
					time.Sleep(time.Hour)
				}
			})
		})
	}
}

func TestAWaitEndsWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		began := time.Now()
		err := New(1, 0).Wait(ctx, 1000)
		if took := time.Since(began); !errors.Is(err, context.DeadlineExceeded) || took != time.Second {
			t.Fatalf("%v after %v", err, took)
		}
	})
}
