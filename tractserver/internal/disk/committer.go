package disk

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
	"github.com/flatstore/flatstore/tractserver/internal/disk/index"
	"github.com/flatstore/flatstore/tractserver/internal/disk/journal"
)

// A group of requests is committed when it reaches any of these limits. They
// ensure that a Void record for all its writes fits in one block, and that its
// small tracts fit in one pooled buffer.
const (
	groupRequests    = 512
	groupRecordBytes = 128 << 10
	groupDataBytes   = 4 << 20
)

// A request is one item in the committer's queue: a write, some deletes, or a
// function (exclusive) that runs outside any group.
type request struct {
	write       *write
	deletes     []model.TractID
	admitDelete func(model.TractInfo) bool
	exclusive   func(*committer) error

	err  error
	done chan struct{}

	// mu is held while the committer uses the caller's buffers or callbacks, and
	// never across I/O.
	mu        sync.Mutex
	withdrawn bool
}

// withdraw detaches a request from a caller that has stopped waiting. If it has
// not entered a batch, it never will. If it has, it goes on with its own copy
// of the data.
func (r *request) withdraw() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.withdrawn = true
	if r.write != nil {
		r.write.data = [][]byte{slices.Concat(r.write.data...)}
	}
}

func (r *request) isWithdrawn() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.withdrawn
}

// recordBytes returns the most that the request adds to a batch.
func (r *request) recordBytes() int {
	if r.write != nil {
		return format.TractBytes(len(r.write.tract.Placement))
	}
	return len(r.deletes) * format.DeleteBytes
}

// The committer is the one goroutine that writes the journal. It serves
// requests in order, with group commit: those that arrive during one flush
// share the next.
type committer struct {
	disk    *Disk
	index   *index.Index
	journal *journal.Journal

	queue      chan *request
	unanswered atomic.Int64

	// These keep their memory from one batch to the next.
	group   []*request
	batch   batch
	decoded []format.Record
}

func newCommitter(d *Disk, j *journal.Journal) *committer {
	return &committer{
		disk: d, index: &d.index, journal: j,
		queue: make(chan *request, 2*groupRequests),
		batch: batch{index: &d.index, changed: map[model.TractID]*format.Tract{}},
	}
}

func (c *committer) submit(r *request) error { return c.submitContext(context.Background(), r) }

// submitContext gives up when ctx ends or the device hangs. The request may then still take effect,
// but never after one that is submitted later.
func (c *committer) submitContext(ctx context.Context, r *request) error {
	r.done = make(chan struct{})
	c.unanswered.Add(1)
	if err := c.enqueue(ctx, r); err != nil {
		c.answer(r)
		return err
	}
	if err := c.disk.device.writes.wait(ctx, r.done); err != nil {
		r.withdraw()
		return err
	}
	return r.err
}

func (c *committer) enqueue(ctx context.Context, r *request) error {
	lane := c.disk.device.writes
	if err := lane.checkUsable(ctx); err != nil {
		return err
	}
	select {
	case c.queue <- r:
		return nil
	default:
	}
	select {
	case c.queue <- r:
		return nil
	case <-ctx.Done():
		return cancelled(ctx.Err())
	case <-lane.health.Load().Done():
		return lane.hang
	}
}

func (c *committer) answer(r *request) {
	if r.write != nil && !r.write.stored {
		c.disk.release(r.write.extents)
	}
	c.unanswered.Add(-1)
	close(r.done)
}

func (c *committer) run() {
	quiet := time.NewTimer(c.disk.tuning.idleDelay)
	quiet.Stop()
	defer quiet.Stop()
	for {
		select {
		case r := <-c.queue:
			for r != nil {
				r = c.serve(r)
			}
			quiet.Reset(c.disk.tuning.idleDelay)
		case <-quiet.C:
			if err := c.tidyWhenIdle(); err != nil && c.disk.Failure() == nil {
				c.disk.logger.Warn("could not tidy the journal", zap.Error(err))
			}
		case <-c.disk.closing:
			return
		}
	}
}

// serve commits first together with the queued requests that can share its
// batch. If it dequeued a request that must run alone, it returns that.
func (c *committer) serve(first *request) (next *request) {
	if first.exclusive != nil {
		first.err = c.disk.Failure()
		if first.err == nil && !first.isWithdrawn() {
			first.err = first.exclusive(c)
		}
		c.answer(first)
		return nil
	}
	// Callers that are ready to run get to join this flush rather than wait for the next.
	runtime.Gosched()
	next = c.gather(first)
	err := c.commit(c.group)
	for _, r := range c.group {
		if r.err == nil {
			r.err = err
		}
		c.answer(r)
	}
	clear(c.group)
	return next
}

func (c *committer) gather(r *request) (next *request) {
	c.group = c.group[:0]
	var recordBytes, dataBytes int
	for r.exclusive == nil {
		c.group = append(c.group, r)
		recordBytes += r.recordBytes()
		if r.write != nil && r.write.small() {
			dataBytes += r.write.tract.Length
		}
		if len(c.queue) == 0 || len(c.group) == groupRequests || recordBytes >= groupRecordBytes || dataBytes >= groupDataBytes {
			return nil
		}
		r = <-c.queue
	}
	return r
}

// commit makes a group durable. Its error applies to every request that has no
// error of its own.
func (c *committer) commit(group []*request) error {
	if err := c.disk.Failure(); err != nil {
		return err
	}
	if err := c.makeRoomFor(group); err != nil {
		return err
	}
	b := &c.batch
	defer b.reset()
	for _, r := range group {
		r.mu.Lock()
		switch {
		case r.err != nil || r.withdrawn:
		case r.write != nil:
			r.err = b.addWrite(r, c.disk.device.refusedFlushes.Load())
		default:
			b.addDeletes(r.deletes, r.admitDelete)
		}
		r.mu.Unlock()
	}
	if len(b.records) == 0 {
		// There is nothing to write. But a batch whose flush failed may be on the
		// device, and recovery must not bring back a tract from it that has just
		// been deleted.
		return c.journal.InvalidateFailedBatch()
	}
	if err := c.disk.writeSmall(b.writes); err != nil {
		return err
	}
	if err := c.log(b.records); err != nil {
		return err
	}
	for _, r := range b.writes {
		r.write.stored = true
	}
	return nil
}

// log makes records durable, and then applies them as recovery would.
func (c *committer) log(records []byte) (err error) {
	if c.decoded, err = format.DecodeRecords(c.decoded[:0], records); err != nil {
		return err
	}
	defer clear(c.decoded)
	position := c.journal.Head()
	if err := c.journal.Append(records, c.index.Checkpoint()); err != nil {
		return err
	}
	c.disk.apply(c.decoded, position)
	c.disk.release(c.journal.TakeSurplus())
	return nil
}
