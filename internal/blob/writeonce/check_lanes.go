package writeonce

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/cluster/wire"
)

const (
	// A long tract is read in slices, so that a few MiB keep many disks busy.
	minSliceBytes, maxSliceBytes = 128 << 10, 1 << 20
	// shortReads is how many short tracts a disk is asked for at once.
	shortReads = 8
	// A disk that did not answer is skipped for restFactor times as long as the
	// check waited for it.
	restFactor = 3
)

// lanes queues a check's reads by disk. Each disk reads one long tract at a
// time, from start to end, and only the reads at the front of a queue hold
// memory.
type lanes struct {
	client     *Client
	sliceBytes int
	byDisk     sync.Map // DiskID to *lane
	readBytes  atomic.Int64
}

type lane struct {
	room    *semaphore.Weighted
	silence atomic.Pointer[silence]
}

// A silence is a disk's cached failure to answer. Without it, each of the
// disk's tracts would wait for a timeout.
type silence struct {
	err   error
	until time.Time
}

// newLanes picks a slice size at which all disks can read at once within the
// repair budget, a tenth of the client's memory.
func newLanes(c *Client, disks int) *lanes {
	l := &lanes{client: c, sliceBytes: maxSliceBytes}
	for l.sliceBytes > minSliceBytes && int64(l.sliceBytes*disks) > max(c.options.MemoryBytes/10, buffer.MaxBytes) {
		l.sliceBytes /= 2
	}
	return l
}

func (l *lanes) of(disk DiskID) *lane {
	found, ok := l.byDisk.Load(disk)
	if !ok {
		found, _ = l.byDisk.LoadOrStore(disk, &lane{room: semaphore.NewWeighted(maxSliceBytes)})
	}
	return found.(*lane)
}

// A request asks a disk for some bytes at an offset of a tract.
type request = func(ctx context.Context, server wire.Disk, offset int, buf []byte) error

// read waits its turn for a disk, and calls ask for each slice of length bytes.
// If length is 0 it calls ask once.
func (l *lanes) read(ctx context.Context, disk DiskID, length, sliceBytes int, ask request) error {
	lane, cost := l.of(disk), int64(min(max(length, maxSliceBytes/shortReads), maxSliceBytes))
	if err := lane.room.Acquire(ctx, cost); err != nil {
		return err
	}
	defer lane.room.Release(cost)
	if s := lane.silence.Load(); s != nil && time.Now().Before(s.until) {
		return s.err
	}
	// GetAll, unlike Get, charges even a small buffer to the budget.
	bufs, err := l.client.repairing.GetAll(ctx, 1, min(length, sliceBytes))
	if err != nil {
		return err
	}
	defer l.client.repairing.PutAll(bufs)
	for offset := 0; offset == 0 || offset < length; offset += max(1, sliceBytes) {
		buf, began := bufs[0][:min(sliceBytes, length-offset)], time.Now()
		err := l.client.callWithTimeout(ctx, disk, func(ctx context.Context, server wire.Disk) error { return ask(ctx, server, offset, buf) })
		if errors.Is(err, ErrUnavailable) {
			lane.silence.Store(&silence{err, time.Now().Add(restFactor * time.Since(began))})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// ReadSlices lets the check of a mutable tract use the checker's queues and
// memory. It calls read for each slice of length bytes. Slices are whole
// chunks.
func (k *Checker) ReadSlices(
	ctx context.Context, disk DiskID, length int, read func(ctx context.Context, server wire.Disk, offset int, buf []byte) error,
) error {
	err := k.lanes.read(ctx, disk, length, k.lanes.sliceBytes, read)
	if err == nil {
		k.lanes.readBytes.Add(int64(length))
	}
	return err
}
