package raftkv

import (
	"fmt"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
)

// A failure is the fatal error that stops a node: the log or the state cannot
// be written, or an entry cannot be applied. It is never cleared. Carrying on
// would make this node's state diverge from the others', and neither library
// can wait for a disk to recover: Raft panics, and Pebble stalls every write.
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
