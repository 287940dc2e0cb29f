package tractserver

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/flatstore/flatstore/internal/base/clock"
	"github.com/flatstore/flatstore/internal/cluster/model"
)

const (
	// copyWindowBytes is what one disk copies at once: four tracts of 512 KiB or more, or up to 32 smaller ones.
	copyWindowBytes, minCopyBytes = 4 * model.MaxTractBytes, 1 << 20
	// While clients use the disk, the window is this many times smaller.
	busyDivisor = 4
	// A disk is busy for this long after a client's request.
	busyFor = 100 * time.Millisecond
)

// A pacer makes copying yield to clients. On an idle disk it runs flat out. On a
// busy one it takes a smaller window, and rests for as long as each copy took,
// so it slows down with the disk and its peers but never stops.
type pacer struct {
	window *semaphore.Weighted
	began  time.Time
	// busyUntil is the time since began.
	busyUntil atomic.Int64
}

func newPacer() *pacer {
	return &pacer{window: semaphore.NewWeighted(copyWindowBytes), began: time.Now()}
}

func (p *pacer) noteClient() { p.busyUntil.Store(int64(time.Since(p.began) + busyFor)) }

func (p *pacer) busy() bool { return int64(time.Since(p.began)) < p.busyUntil.Load() }

// start waits for room, and runs a copy in the group. It reports false if ctx ended first.
func (p *pacer) start(ctx context.Context, group *sync.WaitGroup, bytes int, transfer func()) bool {
	// Fewer at once than would fit lets each choose its peer by how the last ones fared.
	weight := int64(min(max(16*bytes, minCopyBytes), model.MaxTractBytes))
	if p.busy() {
		weight *= busyDivisor
	}
	if p.window.Acquire(ctx, weight) != nil {
		return false
	}
	group.Go(func() {
		defer p.window.Release(weight)
		began := time.Now()
		transfer()
		if p.busy() {
			_ = clock.Sleep(ctx, min(time.Since(began), time.Second))
		}
	})
	return true
}
