package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// raiseMaxProcs sets GOMAXPROCS above the number of cores on a small machine. A goroutine that waits for a
// disk keeps its scheduler until the runtime notices, and with only a few schedulers, cores stand idle
// meanwhile.
func raiseMaxProcs() {
	if cores := runtime.GOMAXPROCS(0); os.Getenv("GOMAXPROCS") == "" && cores < 8 {
		runtime.GOMAXPROCS(cores + 3)
	}
}

// tuneGarbageCollector allows a fixed amount of garbage, or a fifth of the heap if that is more.
// A small heap is then not collected many times a second, and a large one does not double:
// it is mostly indexes and cached data, which have no pointers and so cost little to collect.
func tuneGarbageCollector() {
	const slackBytes, minPercent, maxPercent = 48 << 20, 20, 800
	if os.Getenv("GOGC") != "" {
		return
	}
	sample, peak, percent := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}, uint64(0), 0
	for range time.Tick(time.Second / 4) {
		metrics.Read(sample)
		// The goal sinks slowly, or memory would be given back only to be faulted in again.
		live := max(sample[0].Value.Uint64(), 1)
		peak = max(live, peak-peak/64)
		// Each change stops the world, so they are made in steps of ten.
		if next := min(max(int(10*(peak+slackBytes-live)/live)*10, minPercent), maxPercent); next != percent {
			percent = next
			debug.SetGCPercent(percent)
		}
	}
}
