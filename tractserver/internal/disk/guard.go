package disk

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/tractserver/internal/disk/device"
)

// A guard times every call to a device, and stops all writing after its first failure. A
// flush that fails may drop what it was to write, and the next would then succeed without it.
type guard struct {
	// device is nil until attach.
	device  device.Device
	logger  *zap.Logger
	timeout time.Duration
	// Reads have a lane of their own: a frozen file system still serves them, and may have the last copy.
	reads, writes *lane
	released      chan struct{}

	failed atomic.Pointer[error]
	// refusedFlushes counts the flushes that ran out of space. They do not fail
	// the disk, but what was written before one cannot be trusted after it.
	refusedFlushes atomic.Int64
}

func newGuard(opts Options) *guard {
	g := &guard{logger: cmp.Or(opts.Logger, zap.NewNop()), timeout: cmp.Or(opts.Timeout, DefaultTimeout), released: make(chan struct{})}
	g.reads = newLane(&HungError{Released: g.released, what: "read", timeout: g.timeout}, g.logger)
	g.writes = newLane(&HungError{Released: g.released, what: "write or other call", timeout: g.timeout}, g.logger)
	return g
}

// attach opens the device. Unless that fails, the guard must be closed.
func (g *guard) attach(open func() (device.Device, error)) (err error) {
	defer g.writes.end(g.writes.begin())
	if g.device, err = open(); err != nil {
		close(g.released)
	}
	return err
}

// supervise runs work that may take many calls to the device, and waits for as long as each
// returns in time. If it gives up, it returns the work that was left behind.
func (g *guard) supervise(ctx context.Context, work func() error) (straggler, error) {
	var outcome error
	done := make(chan struct{})
	go func() {
		defer close(done)
		outcome = work()
	}()
	select {
	case <-done:
		return nil, outcome
	case <-ctx.Done():
		return done, cancelled(ctx.Err())
	case <-g.reads.health.Load().Done():
		return done, g.reads.hang
	case <-g.writes.health.Load().Done():
		return done, g.writes.hang
	}
}

func (g *guard) Read(p []byte, offset int64) error {
	defer g.reads.end(g.reads.begin())
	return g.device.Read(p, offset)
}

func (g *guard) ReadCached(p []byte, offset int64) error {
	defer g.reads.end(g.reads.begin())
	return g.device.ReadCached(p, offset)
}

func (g *guard) Info() (device.Info, error) {
	defer g.writes.end(g.writes.begin())
	return g.device.Info()
}

func (g *guard) Close() error {
	defer close(g.released)
	defer g.writes.end(g.writes.begin())
	return g.device.Close()
}

func (g *guard) failure() error {
	if err := g.failed.Load(); err != nil {
		return *err
	}
	return nil
}

func (g *guard) Write(pieces [][]byte, offset int64) error {
	if err := g.failure(); err != nil {
		return err
	}
	defer g.writes.end(g.writes.begin())
	return g.judge(g.device.Write(pieces, offset))
}

func (g *guard) Reserve(offset, length int64) error {
	if err := g.failure(); err != nil {
		return err
	}
	defer g.writes.end(g.writes.begin())
	return g.judge(g.device.Reserve(offset, length))
}

// Punch is refused after a failure because the batch that failed may yet be recovered.
func (g *guard) Punch(offset, length int64) error {
	if err := g.failure(); err != nil {
		return err
	}
	defer g.writes.end(g.writes.begin())
	return g.device.Punch(offset, length)
}

func (g *guard) Flush() error {
	if err := g.failure(); err != nil {
		return err
	}
	defer g.writes.end(g.writes.begin())
	err := g.device.Flush()
	if errors.Is(err, base.ErrFull) {
		g.refusedFlushes.Add(1)
	}
	return g.judge(err)
}

// failIfFull is for the writes that recovery cannot go on without. If there is no
// room for one, the disk opens as failed, and so still serves reads.
func (g *guard) failIfFull(err error) error {
	if !errors.Is(err, base.ErrFull) {
		return err
	}
	_ = g.judge(errors.New("its file system has no room to finish recovery; free some and restart"))
	return nil
}

func (g *guard) judge(err error) error {
	if err == nil || errors.Is(err, base.ErrFull) {
		return err
	}
	failure := fmt.Errorf("%w: %w", base.ErrDiskFailed, err)
	if g.failed.CompareAndSwap(nil, &failure) {
		g.logger.Error("disk failed, and takes no writes until it is reopened", zap.Error(err))
	}
	return g.failure()
}
