package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"os"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/flatstore/flatstore/tests/simulation/report"
)

// seedTimeout, in real time, ends a seed that spins, and has it print its goroutines.
const seedTimeout = "5m"

// An outcome is one seed's report and trace.
type outcome struct {
	report.Run
	seed  uint64
	trace []byte
}

// runSeeds yields outcomes as their seeds end. Leaving the loop stops those that are running.
func runSeeds(ctx context.Context, binary string, o options) iter.Seq[outcome] {
	return func(yield func(outcome) bool) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		outcomes := make(chan outcome)
		var workers sync.WaitGroup
		var taken atomic.Uint64
		for range o.workers {
			workers.Go(func() {
				for n := taken.Add(1); n <= o.seeds && ctx.Err() == nil; n = taken.Add(1) {
					outcomes <- runSeed(ctx, binary, o.firstSeed+n-1)
				}
			})
		}
		go func() {
			workers.Wait()
			close(outcomes)
		}()
		for next := range outcomes {
			if ctx.Err() == nil && !yield(next) {
				cancel()
			}
		}
	}
}

// runSeed gives each seed a process, so that a panic ends only that seed, and nothing pooled passes from one bubble to the next.
func runSeed(ctx context.Context, binary string, seed uint64) outcome {
	cmd := exec.CommandContext(ctx, binary, "-test.run=^TestSeed$", "-test.timeout="+seedTimeout, fmt.Sprint("-seed=", seed))
	// Simulated servers mostly hand work to each other, which is cheapest on one thread.
	cmd.Env = append(os.Environ(), "GOMAXPROCS=1", "GOGC=400")
	var trace bytes.Buffer
	cmd.Stderr = &trace
	stdout, err := cmd.Output()
	result := outcome{seed: seed, trace: trace.Bytes()}
	_, encoded, reported := strings.Cut(string(stdout), report.Prefix)
	reported = reported && json.NewDecoder(strings.NewReader(encoded)).Decode(&result.Run) == nil
	if result.Failure == "" && (err != nil || !reported) {
		result.Failure = fmt.Sprintf("the process has crashed (%v): %s", err, crashIn(trace.String()+string(stdout)))
	}
	return result
}

// crashIn returns the start of the runtime's last words.
func crashIn(output string) string {
	for _, opening := range []string{"WARNING: DATA RACE", "\npanic: ", "\nfatal error: "} {
		if at := strings.Index(output, opening); at >= 0 {
			return output[at:min(len(output), at+4000)]
		}
	}
	return "see the trace"
}
