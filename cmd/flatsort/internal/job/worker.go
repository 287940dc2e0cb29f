package job

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/flatstore/flatstore/cmd/flatsort/internal/link"
	"github.com/flatstore/flatstore/cmd/flatsort/internal/store"
)

// planTimeout stands in for the sort's own timeout, until the plan brings that.
const planTimeout = time.Minute

// A Worker takes part in the sorts of any head that knows the cluster secret.
type Worker struct {
	Store       store.Store
	Credentials *link.Credentials
	// Ended is called when a sort ends here, and with each connection that is refused.
	Ended func(error)

	mu    sync.Mutex
	tasks map[taskID]*task
}

type taskID struct {
	job    [16]byte
	worker int32
}

// Serve returns once ctx has ended, and the sorts under way have deleted their blobs.
func (w *Worker) Serve(ctx context.Context, listener net.Listener) error {
	w.tasks = map[taskID]*task{}
	var handlers sync.WaitGroup
	defer handlers.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { listener.Close() })
	for {
		conn, err := listener.Accept()
		if err != nil {
			select {
			case <-ctx.Done():
				return nil
			default:
				return err
			}
		}
		handlers.Go(func() { w.handle(ctx, conn) })
	}
}

func (w *Worker) handle(ctx context.Context, raw net.Conn) {
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	var h hello
	conn, err := w.Credentials.Accept(ctx, raw)
	if err == nil {
		err = binary.Read(conn, binary.BigEndian, &h)
	}
	switch id := (taskID{h.Job, h.To}); {
	case err != nil:
		w.Ended(fmt.Errorf("refused %s: %w", raw.RemoteAddr(), err))
	case h.From == fromHead:
		w.Ended(w.runSort(ctx, id, newControl(conn, planTimeout)))
	default:
		// If the task is gone it has failed, and has told the head why.
		if t := w.task(id); t != nil {
			t.accept(inflow{int(h.From), conn})
		}
	}
}

// runSort does one sort for a head, and leaves nothing behind unless told to keep the output.
func (w *Worker) runSort(ctx context.Context, id taskID, c *control) error {
	m, err := c.receive()
	if err != nil {
		return fmt.Errorf("the head: %w", err)
	}
	if m.Kind != kindPlan {
		return unexpected(m)
	}
	c.timeout = m.Plan.Timeout
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	t := newTask(ctx, w, id, m.Plan, c)
	w.setTask(id, t)
	defer w.setTask(id, nil)
	go c.sendHeartbeats(ctx)
	go func() { cancel(t.listen(ctx)) }()

	if err = t.run(ctx); err == nil {
		return c.send(message{Kind: kindKept})
	}
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	why, _ := errors.AsType[failure](err)
	why.Text = err.Error()
	_ = c.send(message{Kind: kindFailed, Failure: why}) // The head may be what failed.
	return errors.Join(err, store.Discard(ctx, w.Store, m.Plan.Output, m.Plan.Intermediate))
}

func (w *Worker) task(id taskID) *task {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.tasks[id]
}

func (w *Worker) setTask(id taskID, t *task) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if t == nil {
		delete(w.tasks, id)
	} else {
		w.tasks[id] = t
	}
}
