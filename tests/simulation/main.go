// Command simulation runs Flatstore's real servers, many in one process, on a simulated network, disks
// and clock, under faults that are drawn from a seed. docs/internals/simulation.md says what it checks.
//
//	go run ./tests/simulation -seeds 200 -first-seed 1
//
// It builds the test in package world, and runs that once for each seed, in a process of its own.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
)

type options struct {
	seeds, firstSeed uint64
	workers          int
	race             bool
	// breaks names the planted breaks to try, as a regular expression.
	breaks string
	// traceDir takes the trace of each seed that fails.
	traceDir string
}

func main() {
	var o options
	flag.Uint64Var(&o.seeds, "seeds", 200, "how many seeds to run")
	flag.Uint64Var(&o.firstSeed, "first-seed", 1, "the first of them")
	flag.IntVar(&o.workers, "workers", runtime.GOMAXPROCS(0), "how many run at once")
	flag.BoolVar(&o.race, "race", false, "build with the race detector")
	flag.StringVar(&o.breaks, "breaks", "", "plant each break whose name matches this `regexp`, and expect a seed to find it")
	flag.StringVar(&o.traceDir, "traces", os.TempDir(), "`directory` for the traces of seeds that fail")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, o, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "simulation:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, o options, out io.Writer) error {
	if o.seeds == 0 || o.workers < 1 {
		return errors.New("-seeds and -workers must be at least 1")
	}
	dir, err := os.MkdirTemp("", "flatstore-simulation-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if o.breaks != "" {
		return findBreaks(ctx, o, dir, out)
	}
	binary, err := build(ctx, dir, o.race, nil)
	if err != nil {
		return err
	}
	sum := newSummary()
	for outcome := range runSeeds(ctx, binary, o) {
		sum.add(outcome)
		if outcome.Failure != "" {
			if err := printFailure(out, outcome, o.traceDir); err != nil {
				return err
			}
		}
	}
	sum.print(out)
	if len(sum.failed) > 0 {
		return fmt.Errorf("these seeds failed: %v", sum.failed)
	}
	return ctx.Err()
}
