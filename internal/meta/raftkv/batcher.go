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

// A call is one commit, or one read's leadership check, waiting to be batched.
// For a read, txn is nil.
type call struct {
	txn   []byte
	reply chan callResult
}

// A batcher does group commit: the calls that arrive while one batch is being
// served form the next batch. A call that finds the batcher idle is served at
// once.
type batcher struct {
	queue chan call
	// batches times each batch. While a batch is overdue, calls fail with the
	// error from interrupted.
	batches     *hangDetector
	interrupted func() error
}

func newBatcher(interrupted func() error) batcher {
	return batcher{queue: make(chan call, maxBatchCalls), batches: newHangDetector(), interrupted: interrupted}
}

// call queues txn and returns its result. The batch that serves it always
// begins after call was called, which linearizable reads rely on.
func (b batcher) call(ctx context.Context, txn []byte) callResult {
	alarm := b.batches.alarm()
	if isClosed(alarm) {
		return callResult{err: b.interrupted()}
	}
	reply := make(chan callResult, 1)
	select {
	case b.queue <- call{txn, reply}:
	case <-ctx.Done():
		return callResult{err: ctx.Err()}
	case <-alarm:
		return callResult{err: b.interrupted()}
	}
	select {
	case result := <-reply:
		return result
	case <-ctx.Done():
		return callResult{err: ctx.Err()}
	case <-alarm:
		return callResult{err: b.interrupted()}
	}
}

// run passes batches to serve, which replies to each call, until ctx ends.
func (b batcher) run(ctx context.Context, serve func([]call)) {
	var calls []call
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case first := <-b.queue:
			// Yield, so that callers that are ready to run can join this batch.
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
		call.reply <- callResult{err: err}
	}
}
