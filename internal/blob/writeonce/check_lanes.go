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
	// A disk that has kept a check waiting in vain is not asked for this many times as long.
	restFactor = 3
)

// lanes queue a check's reads by disk. Each disk reads one long tract at a time, from
// start to end, and only the reads at the front of a lane hold memory.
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

// A silence stands for a disk's answers for a while, or each of its tracts would take a timeout.
type silence struct {
	err   error
	until time.Time
}

// newLanes shares out the budget for repairs, which is a tenth of the client's memory.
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

// read waits for a disk's turn, and makes a request for each slice of a length. With no length it makes one.
func (l *lanes) read(ctx context.Context, disk DiskID, length, sliceBytes int, ask request) error {
	lane, cost := l.of(disk), int64(min(max(length, maxSliceBytes/shortReads), maxSliceBytes))
	if err := lane.room.Acquire(ctx, cost); err != nil {
		return err
	}
	defer lane.room.Release(cost)
	if s := lane.silence.Load(); s != nil && time.Now().Before(s.until) {
		return s.err
	}
	// GetAll counts even a small buffer.
	bufs, err := l.client.repairing.GetAll(ctx, 1, min(length, sliceBytes))
	if err != nil {
		return err
	}
	defer l.client.repairing.PutAll(bufs)
	for offset := 0; offset == 0 || offset < length; offset += max(1, sliceBytes) {
		buf, began := bufs[0][:min(sliceBytes, length-offset)], time.Now()
		err := l.client.callPatiently(ctx, disk, func(ctx context.Context, server wire.Disk) error { return ask(ctx, server, offset, buf) })
		if errors.Is(err, ErrUnavailable) {
			lane.silence.Store(&silence{err, time.Now().Add(restFactor * time.Since(began))})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// ReadSlices lends the checker's queues and memory to the check of a tract that is not write-once.
// It calls read for each slice of a length, which is whole chunks.
func (k *Checker) ReadSlices(
	ctx context.Context, disk DiskID, length int, read func(ctx context.Context, server wire.Disk, offset int, buf []byte) error,
) error {
	err := k.lanes.read(ctx, disk, length, k.lanes.sliceBytes, read)
	if err == nil {
		k.lanes.readBytes.Add(int64(length))
	}
	return err
}
