package rpc

import (
	"context"
	"runtime"
	"sync"
)

const (
	// queueBytes is the backlog at which senders wait.
	queueBytes = 512 << 10
	// partBytes is the length of each part of a long reply. A part waits while so
	// much is queued, which leaves the rest of the queue to short messages.
	partBytes = 64 << 10
	// lingerBytes is the backlog below which the writer gives others a turn to add to it.
	lingerBytes = 16 << 10
)

// A connection is what both ends keep of a link that carries calls: a queue,
// whose frames are written together, and a watch on the other end.
type connection struct {
	*link
	watch watch
	// life ends when the connection is closed, and its cause says why.
	life context.Context
	end  context.CancelCauseFunc

	queueing sync.Mutex
	queue    *[]byte
	// drained, if anyone waits for room, is closed when the writer takes the queue.
	drained chan struct{}
	queued  chan struct{}
}

func newConnection(parent context.Context, l *link) *connection {
	c := &connection{link: l, queued: make(chan struct{}, 1)}
	c.life, c.end = context.WithCancelCause(parent)
	context.AfterFunc(c.life, l.close)
	return c
}

// run handles each frame that arrives, and returns why the connection ended.
func (c *connection) run(handle func(header) error) error {
	var writer sync.WaitGroup
	writer.Go(func() { c.end(c.writeQueue()) })
	for c.life.Err() == nil {
		h, err := c.readHeader()
		if err == nil {
			err = handle(h)
		}
		if err != nil {
			c.end(err)
		}
	}
	c.close()
	c.watch.stop()
	writer.Wait()
	return context.Cause(c.life)
}

// send writes a frame. On a shared connection it queues a copy, once there is room.
func (c *connection) send(ctx context.Context, h header, body []byte, data [][]byte) error {
	if c.purpose == forTransfers {
		err := c.writeFrame(h, body, data)
		if err != nil {
			c.end(err)
		}
		return err
	}
	limitBytes := queueBytes
	if h.kind == kindPart {
		limitBytes = partBytes
	}
	c.queueing.Lock()
	for c.queue != nil && len(*c.queue) >= limitBytes {
		if c.drained == nil {
			c.drained = make(chan struct{})
		}
		drained := c.drained
		c.queueing.Unlock()
		select {
		case <-drained:
		case <-ctx.Done():
			return ctx.Err()
		case <-c.life.Done():
			return context.Cause(c.life)
		}
		c.queueing.Lock()
	}
	c.enqueue(h, body, data)
	c.queueing.Unlock()
	return nil
}

// signal queues a bare header without waiting. A ping or pong is dropped if
// other frames are waiting, since any bytes say as much.
func (c *connection) signal(k kind, call uint64) {
	c.queueing.Lock()
	defer c.queueing.Unlock()
	if k == kindCancel || c.queue == nil {
		c.enqueue(header{kind: k, call: call}, nil, nil)
	}
}

func (c *connection) enqueue(h header, body []byte, data [][]byte) {
	if c.queue == nil {
		c.queue = batches.Get().(*[]byte)
		c.queued <- struct{}{}
	}
	frames := append(h.append(*c.queue), body...)
	for _, piece := range data {
		frames = append(frames, piece...)
	}
	*c.queue = frames
}

func (c *connection) writeQueue() error {
	for {
		select {
		case <-c.queued:
		case <-c.life.Done():
			return nil
		}
		batch := c.takeQueue()
		err := c.writeBatch(*batch)
		recycle(batch)
		if err != nil {
			return err
		}
	}
}

func (c *connection) takeQueue() *[]byte {
	c.queueing.Lock()
	defer c.queueing.Unlock()
	if len(*c.queue) < lingerBytes && c.watch.holds.Load() > 1 {
		// The writer is woken ahead of other senders that are ready to run.
		c.queueing.Unlock()
		runtime.Gosched()
		c.queueing.Lock()
	}
	batch := c.queue
	c.queue = nil
	if c.drained != nil {
		close(c.drained)
		c.drained = nil
	}
	return batch
}
