package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// makeRoomForDiskIO gives a small machine more schedulers than cores. A goroutine
// that waits for a disk keeps its scheduler until the runtime notices, and with
// only a few of them, cores stand idle meanwhile.
func makeRoomForDiskIO() {
	if cores := runtime.GOMAXPROCS(0); os.Getenv("GOMAXPROCS") == "" && cores < 8 {
		runtime.GOMAXPROCS(cores + 3)
	}
}

// keepLargeHeapsTight stops the garbage collector from letting a large heap double.
// Such a heap is mostly the disks' indexes, which have no pointers and so cost little to collect.
func keepLargeHeapsTight() {
	const slackBytes, minPercent, maxPercent = 256 << 20, 20, 100
	if os.Getenv("GOGC") != "" {
		return
	}
	live, percent := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}, maxPercent
	for range time.Tick(time.Second) {
		metrics.Read(live)
		// Each change stops the world, so they are made in steps of ten.
		if next := min(max(int(10*slackBytes/max(live[0].Value.Uint64(), slackBytes))*10, minPercent), maxPercent); next != percent {
			percent = next
			debug.SetGCPercent(percent)
		}
	}
}
