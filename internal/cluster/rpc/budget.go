package rpc

import (
	"context"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/flatstore/flatstore/internal/base/buffer"
)

const (
	// MinMemoryBytes gives reads and writes room for a whole tract beside a disk that hangs.
	MinMemoryBytes = 8 * MaxDataBytes

	// A server refuses calls beyond these limits. Clients queue their calls at far lower
	// numbers, so the limits are reached only if handlers hang after their callers have gone.
	maxLaneCalls = 4 << 10
	maxCalls     = 32 << 10
)

// budgets bound what a server's calls hold. A large call takes all the memory it
// needs at once, from its own class, so no call waits while it holds any. A disk
// may take only half of a class, so one that hangs leaves room for the rest.
type budgets struct {
	limitBytes [classes]int64
	memory     [classes]*semaphore.Weighted

	mu     sync.Mutex
	calls  int
	shares map[lane]*share
}

// A share is a lane's part of the budgets, kept while it has calls.
type share struct {
	lane       lane
	calls      int
	limitBytes int64
	memory     *semaphore.Weighted
}

func newBudgets(totalBytes int64) *budgets {
	b := &budgets{shares: map[lane]*share{}}
	for class, sixteenths := range [classes]int64{Control: 1, Catalog: 2, Read: 5, Write: 6, Repair: 2} {
		b.limitBytes[class] = totalBytes / 16 * sixteenths
		b.memory[class] = semaphore.NewWeighted(b.limitBytes[class])
	}
	return b
}

// enter counts a call until leave. It returns nil if there are too many.
func (b *budgets) enter(l lane) *share {
	b.mu.Lock()
	defer b.mu.Unlock()
	s := b.shares[l]
	if b.calls == maxCalls || s != nil && s.calls == maxLaneCalls {
		return nil
	}
	if s == nil {
		s = &share{lane: l, limitBytes: b.limitBytes[l.class]}
		if l.target != 0 {
			s.limitBytes = min(max(s.limitBytes/2, MaxDataBytes), s.limitBytes)
		}
		s.memory = semaphore.NewWeighted(s.limitBytes)
		b.shares[l] = s
	}
	b.calls++
	s.calls++
	return s
}

func (b *budgets) leave(s *share) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.calls--
	s.calls--
	if s.calls == 0 {
		delete(b.shares, s.lane)
	}
}

// reserve waits for the memory of a large call. One that needs more than the
// whole share waits until it has the share to itself.
func (b *budgets) reserve(ctx context.Context, s *share, h header) (release func(), err error) {
	bytes := min(h.costBytes(), s.limitBytes)
	if err := s.memory.Acquire(ctx, bytes); err != nil {
		return nil, err
	}
	if err := b.memory[h.class].Acquire(ctx, bytes); err != nil {
		s.memory.Release(bytes)
		return nil, err
	}
	return func() {
		b.memory[h.class].Release(bytes)
		s.memory.Release(bytes)
	}, nil
}

// costBytes counts the parts of a request that a small one could not have.
func (h header) costBytes() (bytes int64) {
	if h.bodyBytes > smallBodyBytes {
		bytes += int64(h.bodyBytes)
	}
	for _, dataBytes := range [...]int{h.dataBytes, h.roomBytes} {
		if dataBytes > smallDataBytes {
			bytes += int64(buffer.Capacity(dataBytes))
		}
	}
	return bytes
}
