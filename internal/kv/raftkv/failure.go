package raftkv

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/wire"
)

// A failure is set for good when the log or the state cannot be written, or an
// entry cannot be applied. Going on would part this node from the others, and
// neither Raft nor Pebble can wait for a disk to recover: one panics, and the
// other stalls every write.
type failure struct {
	logger *zap.Logger
	cause  atomic.Pointer[error]
}

func (f *failure) fail(cause error) error {
	err := fmt.Errorf("%w: %w", cause, wire.ErrUnavailable)
	if f.cause.CompareAndSwap(nil, &err) {
		f.logger.Error("the key-value store has stopped", zap.Error(cause))
	}
	return err
}

func (f *failure) err() error {
	if cause := f.cause.Load(); cause != nil {
		return *cause
	}
	return nil
}

// tightBytes is the free space below which the store asks not to be grown. It
// leaves room for the deletes that make more, and for Pebble to compact them.
const tightBytes = 96 << 20

// A gauge says whether the directory's file system is nearly full, and asks it
// at most ten times a second.
type gauge struct {
	path  string
	began time.Time
	// nextAt is a time since began.
	nextAt atomic.Int64
	low    atomic.Bool
}

func (g *gauge) tight() bool {
	if now := time.Since(g.began); int64(now) >= g.nextAt.Load() {
		g.nextAt.Store(int64(now + 100*time.Millisecond))
		usage, err := vfs.Default.GetDiskUsage(g.path)
		g.low.Store(err == nil && usage.AvailBytes < min(tightBytes, usage.TotalBytes/4))
	}
	return g.low.Load()
}
