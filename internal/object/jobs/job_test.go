package jobs

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

var errBroken = errors.New("broken")

func TestWhenStepsBegin(t *testing.T) {
	held := fmt.Errorf("bucket a: %w", ErrLeaseHeld)
	for name, c := range map[string]struct {
		schedule Schedule
		// Each step takes a second, and returns its outcome.
		outcomes    []error
		wantSeconds []int
	}{
		"a fixed rate ignores failures":    {FixedRate(10 * time.Second), []error{nil, errBroken, errBroken, nil}, []int{0, 10, 20, 30}},
		"backoff doubles, and is reset":    {WithBackoff(10*time.Second, 30*time.Second), []error{errBroken, errBroken, errBroken, nil, nil}, []int{10, 31, 62, 93, 104}},
		"another's lease is not a failure": {WithBackoff(10*time.Second, time.Minute), []error{held, held, held}, []int{10, 21, 32}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				ctx, stop := context.WithCancel(t.Context())
				defer stop()
				start := time.Now()
				var seconds []int
				New(Config{Schedule: c.schedule, Step: func(context.Context) error {
					seconds = append(seconds, int(time.Since(start).Seconds()))
					time.Sleep(time.Second)
					if len(seconds) == len(c.outcomes) {
						stop()
					}
					return c.outcomes[len(seconds)-1]
				}}).Run(ctx)
				if !slices.Equal(seconds, c.wantSeconds) {
					t.Fatalf("steps began at %v, want %v", seconds, c.wantSeconds)
				}
			})
		})
	}
}

func TestAGroupReportsOnlyTheJobThatKeepsFailing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		job := func(name string, step func(context.Context) error) *Job {
			return New(Config{Name: name, Advice: "mend it", Schedule: FixedRate(time.Second), Step: step})
		}
		mended := time.Now().Add(2 * ConcernAfter)
		group := Group{
			job("hanging", func(ctx context.Context) error { <-ctx.Done(); return ctx.Err() }),
			job("waiting", func(context.Context) error { return ErrLeaseHeld }),
			job("failing", func(context.Context) error {
				if time.Now().Before(mended) {
					return errBroken
				}
				return nil
			}),
		}
		go group.Run(t.Context())
		for _, c := range []struct {
			wait time.Duration
			want string
		}{
			{ConcernAfter - time.Second, ""},
			{time.Second, "failing has been failing for 3 minutes (broken): mend it"},
			{ConcernAfter, ""},
		} {
			synctest.Sleep(c.wait)
			if got := strings.Join(group.Concerns(), "\n"); got != c.want {
				t.Fatalf("the concerns are %q, want %q", got, c.want)
			}
		}
	})
}
