package mutable

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// sequenceMaxAge is how long Extend uses the cached sequence number without asking again. An old number is
// safe, but if the blob has forgotten the operations since then, a lost reply becomes ErrOutcomeUnknown.
const sequenceMaxAge = 50 * time.Millisecond

// A Blob is a handle on one life of a GUID: it stops working when that blob is deleted. It is safe for concurrent use.
type Blob struct {
	GUID  tlt.GUID
	Table tlt.TableID

	client *Client
	life   model.Life

	mu sync.Mutex
	// size is a lower bound, since a blob never shrinks.
	size      int64
	sequence  uint64
	updatedAt time.Time
}

func (b *Blob) tract(number int64) tract { return tract{model.DataID(b.GUID, b.Table, number), b.life} }

// updateFrom caches a committed state. It reports false if the state shows that this blob has been deleted.
func (b *Blob) updateFrom(state wire.BlobState) bool {
	if !state.Live || state.Life != b.life {
		return false
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.size, b.sequence, b.updatedAt = max(b.size, state.Size), max(b.sequence, state.Sequence), time.Now()
	return true
}

// Size asks the primary for the blob's size in bytes.
func (b *Blob) Size(ctx context.Context) (int64, error) {
	state, err := b.client.Stat(ctx, b.GUID)
	if err == nil && !b.updateFrom(state) {
		return 0, notExist(b.GUID)
	}
	return state.Size, err
}

// SizeUpTo returns the size, or end if that is less. It asks the primary only if the cached size is below end.
func (b *Blob) SizeUpTo(ctx context.Context, end int64) (int64, error) {
	b.mu.Lock()
	known := b.size
	b.mu.Unlock()
	if end <= known {
		return end, nil
	}
	size, err := b.Size(ctx)
	return min(size, end), err
}

// Extend adds to the size, and returns the old size, which is the offset of the new range.
func (b *Blob) Extend(ctx context.Context, bytes int64) (offset int64, err error) {
	if bytes < 0 {
		return 0, fmt.Errorf("blob %s cannot grow by %d bytes: %w", b.GUID, bytes, ErrOutOfRange)
	}
	since, recent := b.lastSequence()
	if bytes == 0 || !recent {
		offset, err = b.Size(ctx)
		if err != nil || bytes == 0 {
			return offset, err
		}
		since, _ = b.lastSequence()
	}
	result, err := b.client.change(ctx, wire.BlobOp{Kind: wire.ExtendBlob, Blob: b.GUID, Since: since, Life: b.life, Bytes: bytes})
	if err != nil {
		return 0, err
	}
	b.updateFrom(result.State)
	return int64(result.Value), nil
}

func (b *Blob) lastSequence() (sequence uint64, recent bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.sequence, time.Since(b.updatedAt) < sequenceMaxAge
}
