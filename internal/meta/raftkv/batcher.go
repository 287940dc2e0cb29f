package raftkv

import (
	"context"
	"runtime"
)

const (
	maxBatchCalls = 1024
	// A batch takes no more calls once it has this many bytes.
	fullBatchBytes = 1 << 20
)

// A call waits for a batch. It has a transaction unless it is from a read.
type call struct {
	txn   []byte
	reply chan verdict
}

// A batcher serves together the calls that arrived while it was busy. A call
// that finds it idle does not wait for company.
type batcher struct {
	queue chan call
	// batches times each batch. While its alarm is raised, calls fail with the error from interrupted.
	batches     *watch
	interrupted func() error
}

func newBatcher(interrupted func() error) batcher {
	return batcher{queue: make(chan call, maxBatchCalls), batches: newWatch(), interrupted: interrupted}
}

// call returns the verdict of a batch that began after it was called.
func (b batcher) call(ctx context.Context, txn []byte) verdict {
	alarm := b.batches.alarm()
	if isClosed(alarm) {
		return verdict{err: b.interrupted()}
	}
	reply := make(chan verdict, 1)
	select {
	case b.queue <- call{txn, reply}:
	case <-ctx.Done():
		return verdict{err: ctx.Err()}
	case <-alarm:
		return verdict{err: b.interrupted()}
	}
	select {
	case result := <-reply:
		return result
	case <-ctx.Done():
		return verdict{err: ctx.Err()}
	case <-alarm:
		return verdict{err: b.interrupted()}
	}
}

// run passes batches to serve, which replies to each call, until ctx ends.
func (b batcher) run(ctx context.Context, serve func([]call)) {
	var calls []call
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case first := <-b.queue:
			// Callers that are ready to run get the chance to join.
			runtime.Gosched()
			calls = b.gather(append(calls[:0], first))
			began := b.batches.begin()
			serve(calls)
			b.batches.end(began)
			clear(calls)
		}
	}
}

func (b batcher) gather(calls []call) []call {
	sizeBytes := len(calls[0].txn)
	for len(calls) < maxBatchCalls && sizeBytes < fullBatchBytes {
		select {
		case next := <-b.queue:
			calls = append(calls, next)
			sizeBytes += len(next.txn)
		default:
			return calls
		}
	}
	return calls
}

func replyToAll(calls []call, err error) {
	for _, call := range calls {
		call.reply <- verdict{err: err}
	}
}
