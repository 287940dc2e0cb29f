package jobs_test

import (
	"context"
	"fmt"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/jobs"
)

// A job that one gateway does for the whole cluster.
func Example() {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	names := catalog.New(kvtest.NewMemory())
	due := []string{"first event", "second event"} // A real job reads these from the catalog.

	lease := jobs.NewLease(names, "events", names.NewAgeTracker(2*time.Minute))
	step := func(ctx context.Context) error {
		if _, err := lease.Observe(ctx); err != nil {
			return err
		}
		for ; len(due) > 0; due = due[1:] {
			if err := lease.Take(ctx); err != nil {
				return err
			}
			fmt.Println("delivered the", due[0])
		}
		stop() // A real job runs until the gateway stops.
		return nil
	}
	jobs.New(jobs.Config{
		Name:     "delivering events",
		Advice:   "bring back the receiver that the error names",
		Schedule: jobs.WithBackoff(time.Millisecond, time.Minute),
		Step:     step,
	}).Run(ctx)
	// Output:
	// delivered the first event
	// delivered the second event
}
