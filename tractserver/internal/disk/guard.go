package disk

import (
	"errors"
	"fmt"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tractserver/internal/disk/device"
)

// A guard stops all writing to a device after its first failure. A flush that
// fails may drop what it was to write, and the next would then succeed without it.
type guard struct {
	device.Device
	logger *zap.Logger
	failed atomic.Pointer[error]
	// refusedFlushes counts the flushes that ran out of space. They do not fail
	// the disk, but what was written before one cannot be trusted after it.
	refusedFlushes atomic.Int64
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
	return g.judge(g.Device.Write(pieces, offset))
}

func (g *guard) Reserve(offset, length int64) error {
	if err := g.failure(); err != nil {
		return err
	}
	return g.judge(g.Device.Reserve(offset, length))
}

// Punch is refused after a failure because the batch that failed may yet be recovered.
func (g *guard) Punch(offset, length int64) error {
	if err := g.failure(); err != nil {
		return err
	}
	return g.Device.Punch(offset, length)
}

func (g *guard) Flush() error {
	if err := g.failure(); err != nil {
		return err
	}
	err := g.Device.Flush()
	if errors.Is(err, wire.ErrFull) {
		g.refusedFlushes.Add(1)
	}
	return g.judge(err)
}

// failIfFull is for the writes that recovery cannot go on without. If there is no
// room for one, the disk opens as failed, and so still serves reads.
func (g *guard) failIfFull(err error) error {
	if !errors.Is(err, wire.ErrFull) {
		return err
	}
	_ = g.judge(errors.New("its file system has no room to finish recovery; free some and restart"))
	return nil
}

func (g *guard) judge(err error) error {
	if err == nil || errors.Is(err, wire.ErrFull) {
		return err
	}
	failure := fmt.Errorf("%w: %w", wire.ErrDiskFailed, err)
	if g.failed.CompareAndSwap(nil, &failure) {
		g.logger.Error("disk failed, and takes no writes until it is reopened", zap.Error(err))
	}
	return g.failure()
}
