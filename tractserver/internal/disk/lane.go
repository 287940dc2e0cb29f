package disk

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sync/semaphore"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/buffer"
)

// DefaultTimeout is the default of Options.Timeout. Linux gives a drive as long for one command.
const DefaultTimeout = 30 * time.Second

const (
	// timeoutTicks is how many ticks make the timeout. Ticks are counted in place of
	// reading the clock, so that a pause of the whole process is not blamed on the device.
	timeoutTicks = 16
	// laneBytes bounds the bytes that lane.run has in flight, and so the memory
	// that a hung device can pin. Each call counts as at least minCallBytes,
	// which bounds the blocked threads too.
	laneBytes, minCallBytes = 64 << 20, 256 << 10
)

// A HungError means that a call to a device has not returned within the
// timeout. Unlike a failed disk, a hung disk recovers when the call returns.
// The error wraps base.ErrUnavailable.
type HungError struct {
	// Released is closed once the disk has been closed, or has failed to open, and all its calls
	// have returned. Until then the device stays locked, because a write may still land.
	Released <-chan struct{}

	what    string
	timeout time.Duration
}

func (e *HungError) Error() string {
	return fmt.Sprintf("the device hangs: a %s has not returned within %v", e.what, e.timeout)
}

func (e *HungError) Unwrap() error { return base.ErrUnavailable }

// A lane detects hangs in one kind of device call, reads or writes. While any
// call is overdue, the lane is hung: waiting callers and new callers get a
// *HungError. Calls are timed singly, so a long queue that keeps moving is not
// a hang.
type lane struct {
	logger *zap.Logger
	hang   *HungError
	room   *semaphore.Weighted
	// health is cancelled when the lane hangs, and replaced when it recovers.
	health atomic.Pointer[health]

	mu sync.Mutex
	// began counts the calls under way, by the tick in which each began.
	began map[int64]int
	now   int64
	// ticker is nil while the device is idle.
	ticker *time.Timer
}

type health struct {
	context.Context
	end context.CancelFunc
}

func newLane(hang *HungError, logger *zap.Logger) *lane {
	l := &lane{logger: logger, hang: hang, room: semaphore.NewWeighted(laneBytes), began: map[int64]int{}}
	l.renew()
	return l
}

func (l *lane) renew() {
	ctx, end := context.WithCancel(context.Background())
	l.health.Store(&health{ctx, end})
}

// hung returns a *HungError while a call is overdue.
func (l *lane) hung() error {
	if l.health.Load().Err() != nil {
		return l.hang
	}
	return nil
}

// begin starts timing a call. Its result is for end.
func (l *lane) begin() int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.ticker == nil {
		l.ticker = time.AfterFunc(l.hang.timeout/timeoutTicks, l.tick)
	}
	l.began[l.now]++
	return l.now
}

func (l *lane) end(began int64) {
	l.mu.Lock()
	l.began[began]--
	if l.began[began] == 0 {
		delete(l.began, began)
	}
	back := l.hung() != nil && !l.overdue()
	if back {
		l.renew()
	}
	l.mu.Unlock()
	if back {
		l.logger.Info("the disk answers again")
	}
}

func (l *lane) tick() {
	l.mu.Lock()
	l.now++
	if len(l.began) == 0 {
		l.ticker = nil
	} else {
		l.ticker.Reset(l.hang.timeout / timeoutTicks)
	}
	hangs := l.hung() == nil && l.overdue()
	if hangs {
		l.health.Load().end()
	}
	l.mu.Unlock()
	if hangs {
		l.logger.Error("going on without a disk until it answers", zap.Error(l.hang))
	}
}

func (l *lane) overdue() bool {
	return len(l.began) > 0 && l.now-slices.Min(slices.Collect(maps.Keys(l.began))) > timeoutTicks
}

// checkUsable returns why a caller should not begin to wait, or should stop.
func (l *lane) checkUsable(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return cancelled(err)
	}
	return l.hung()
}

func cancelled(err error) error { return fmt.Errorf("stopped waiting for the device: %w", err) }

// wait returns nil once done is closed, or an error if ctx ends or the lane hangs first.
func (l *lane) wait(ctx context.Context, done <-chan struct{}) error {
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return cancelled(ctx.Err())
	case <-l.health.Load().Done():
		return l.hang
	}
}

// run makes a call that transfers the given number of bytes. The call runs on
// another goroutine, so that the caller can stop waiting. In that case run
// returns the abandoned call.
func (l *lane) run(ctx context.Context, bytes int, call func() error) (abandonedCall, error) {
	cost := int64(max(bytes, minCallBytes))
	if err := l.admit(ctx, cost); err != nil {
		return nil, err
	}
	var outcome error
	done := make(chan struct{})
	go func() {
		outcome = call()
		l.room.Release(cost)
		close(done)
	}()
	if err := l.wait(ctx, done); err != nil {
		return done, err
	}
	return nil, outcome
}

func (l *lane) admit(ctx context.Context, cost int64) error {
	if err := l.checkUsable(ctx); err != nil || l.room.TryAcquire(cost) {
		return err
	}
	either, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(l.health.Load().Context, cancel)()
	switch {
	case l.room.Acquire(either, cost) == nil:
		return nil
	case ctx.Err() != nil:
		return cancelled(ctx.Err())
	}
	return l.hang
}

// drain waits for every call that run has made.
func (l *lane) drain() {
	_ = l.room.Acquire(context.Background(), laneBytes) // Only a context can fail it.
	l.room.Release(laneBytes)
}

// An abandonedCall is a device call that its caller stopped waiting for. The channel
// is closed when the call returns. Nil means that no call was abandoned.
type abandonedCall <-chan struct{}

// then runs cleanUp once the call has returned: at once, if there is none.
func (s abandonedCall) then(cleanUp func()) {
	if s == nil {
		cleanUp()
		return
	}
	go func() {
		<-s
		cleanUp()
	}()
}

// hold keeps buffers from being reused until the call has returned.
func (s abandonedCall) hold(pieces ...[]byte) {
	if s != nil {
		s.then(buffer.Hold(pieces...))
	}
}
