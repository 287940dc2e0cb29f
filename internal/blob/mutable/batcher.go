package mutable

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
)

// maxBatch is well below maxOutcomes, so that a retry still finds the outcome of its first attempt.
const maxBatch = 256

// A batcher runs one batch at a time for each key. Requests that arrive while a batch runs form the next batch.
type batcher[Key comparable, Request, Result any] struct {
	// run returns a result for each request, or one error for all. Its context
	// ends when none of their callers waits any more.
	run func(context.Context, Key, []Request) ([]Result, error)

	mu sync.Mutex
	// queues has an entry for each key that is being drained.
	queues map[Key][]*waiter[Request, Result]
}

type waiter[Request, Result any] struct {
	ctx     context.Context
	request Request
	result  Result
	err     error
	done    chan struct{}
}

// do queues a request and waits for its result. It returns as soon as ctx ends, though a batch may still be using the request.
func (b *batcher[Key, Request, Result]) do(ctx context.Context, key Key, request Request) (result Result, err error) {
	w := &waiter[Request, Result]{ctx: ctx, request: request, done: make(chan struct{})}
	b.mu.Lock()
	if b.queues == nil {
		b.queues = map[Key][]*waiter[Request, Result]{}
	}
	queue, draining := b.queues[key]
	b.queues[key] = append(queue, w)
	b.mu.Unlock()
	if !draining {
		go func() {
			for batch := b.next(key); len(batch) > 0; batch = b.next(key) {
				b.serve(key, batch)
			}
		}()
	}
	select {
	case <-w.done:
		return w.result, w.err
	case <-ctx.Done():
		return result, context.Cause(ctx)
	}
}

func (b *batcher[Key, Request, Result]) next(key Key) []*waiter[Request, Result] {
	b.mu.Lock()
	defer b.mu.Unlock()
	queue := slices.DeleteFunc(b.queues[key], func(w *waiter[Request, Result]) bool { return w.ctx.Err() != nil })
	if len(queue) == 0 {
		delete(b.queues, key)
		return nil
	}
	n := min(len(queue), maxBatch)
	b.queues[key] = queue[n:]
	return queue[:n:n]
}

func (b *batcher[Key, Request, Result]) serve(key Key, batch []*waiter[Request, Result]) {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	var cancelled atomic.Int64
	requests := make([]Request, len(batch))
	for i, w := range batch {
		requests[i] = w.request
		stop := context.AfterFunc(w.ctx, func() {
			if cancelled.Add(1) == int64(len(batch)) {
				cancel()
			}
		})
		defer stop()
	}
	results, err := b.run(ctx, key, requests)
	for i, w := range batch {
		w.err = err
		if err == nil {
			w.result = results[i]
		} else if w.ctx.Err() != nil {
			w.err = context.Cause(w.ctx)
		}
		close(w.done)
	}
}
