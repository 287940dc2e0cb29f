package raftkv

import (
	"fmt"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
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
	err := fmt.Errorf("%w: %w", cause, base.ErrUnavailable)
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
