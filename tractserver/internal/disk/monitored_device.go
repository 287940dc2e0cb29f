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
	"github.com/flatstore/flatstore/internal/base/device"
)

// A monitoredDevice wraps a device. It times every call, to detect a hang, and refuses
// all writes after the first write or flush that fails. A failed flush may drop
// the data that it was to write, and the next flush would then succeed without
// it.
type monitoredDevice struct {
	// device is nil until attach.
	device  device.Device
	logger  *zap.Logger
	timeout time.Duration
	// Reads are timed apart from writes: a frozen file system still serves reads,
	// and may hold the last copy of a tract.
	reads, writes *lane
	released      chan struct{}

	failed atomic.Pointer[error]
	// refusedFlushes counts the flushes that failed for lack of space. They do
	// not fail the disk, but data that was unflushed at the time may be lost.
	refusedFlushes atomic.Int64
}

func newMonitoredDevice(opts Options) *monitoredDevice {
	g := &monitoredDevice{logger: cmp.Or(opts.Logger, zap.NewNop()), timeout: cmp.Or(opts.Timeout, DefaultTimeout), released: make(chan struct{})}
	g.reads = newLane(&HungError{Released: g.released, what: "read", timeout: g.timeout}, g.logger)
	g.writes = newLane(&HungError{Released: g.released, what: "write or other call", timeout: g.timeout}, g.logger)
	return g
}

// attach opens the device. Unless that fails, g must be closed.
func (g *monitoredDevice) attach(open func() (device.Device, error)) (err error) {
	defer g.writes.end(g.writes.begin())
	if g.device, err = open(); err != nil {
		close(g.released)
	}
	return err
}

// supervise runs work, which may make many calls to the device. It stops
// waiting if ctx ends or any one call hangs, and then returns the abandoned
// work.
func (g *monitoredDevice) supervise(ctx context.Context, work func() error) (abandonedCall, error) {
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

func (g *monitoredDevice) Read(p []byte, offset int64) error {
	defer g.reads.end(g.reads.begin())
	return g.device.Read(p, offset)
}

func (g *monitoredDevice) ReadCached(p []byte, offset int64) error {
	defer g.reads.end(g.reads.begin())
	return g.device.ReadCached(p, offset)
}

func (g *monitoredDevice) Info() (device.Info, error) {
	defer g.writes.end(g.writes.begin())
	return g.device.Info()
}

func (g *monitoredDevice) Close() error {
	defer close(g.released)
	defer g.writes.end(g.writes.begin())
	return g.device.Close()
}

func (g *monitoredDevice) failure() error {
	if err := g.failed.Load(); err != nil {
		return *err
	}
	return nil
}

func (g *monitoredDevice) Write(pieces [][]byte, offset int64) error {
	if err := g.failure(); err != nil {
		return err
	}
	defer g.writes.end(g.writes.begin())
	return g.noteWriteError(g.device.Write(pieces, offset))
}

func (g *monitoredDevice) Reserve(offset, length int64) error {
	if err := g.failure(); err != nil {
		return err
	}
	defer g.writes.end(g.writes.begin())
	return g.noteWriteError(g.device.Reserve(offset, length))
}

// Punch is refused after a failure because the batch that failed may yet be recovered.
func (g *monitoredDevice) Punch(offset, length int64) error {
	if err := g.failure(); err != nil {
		return err
	}
	defer g.writes.end(g.writes.begin())
	return g.device.Punch(offset, length)
}

func (g *monitoredDevice) Flush() error {
	if err := g.failure(); err != nil {
		return err
	}
	defer g.writes.end(g.writes.begin())
	err := g.device.Flush()
	if errors.Is(err, base.ErrFull) {
		g.refusedFlushes.Add(1)
	}
	return g.noteWriteError(err)
}

// failIfFull is for the writes that recovery cannot go on without. If there is no
// room for one, the disk opens as failed, and so still serves reads.
func (g *monitoredDevice) failIfFull(err error) error {
	if !errors.Is(err, base.ErrFull) {
		return err
	}
	_ = g.noteWriteError(errors.New("its file system has no room to finish recovery; free some and restart"))
	return nil
}

func (g *monitoredDevice) noteWriteError(err error) error {
	if err == nil || errors.Is(err, base.ErrFull) {
		return err
	}
	failure := fmt.Errorf("%w: %w", base.ErrDiskFailed, err)
	if g.failed.CompareAndSwap(nil, &failure) {
		g.logger.Error("disk failed, and takes no writes until it is reopened", zap.Error(err))
	}
	return g.failure()
}
