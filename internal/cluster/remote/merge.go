package remote

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

const (
	// A query of up to maxMergedKeys keys, and nothing else, may share a request with others, up to fullBatchKeys.
	maxMergedKeys, fullBatchKeys = 8, 128
	// mergeWindow is the longest that a lookup waits for an earlier request to return. The leader may be far away.
	mergeWindow = 2 * time.Millisecond
	// mergeTimeout is the timeout of a merged request, which has no single caller's
	// context. It outlasts a search for the leader.
	mergeTimeout = 5 * leaderSearchTimeout
)

// A merger combines into one request the lookups that arrive while another request is in
// flight. Most S3 requests make two or three lookups, and a message costs far more than a key.
// No lookup gets a stale answer, since it only ever joins a request that has not been sent.
type merger struct {
	read func(context.Context, kv.Query) (kv.Result, error)

	mu sync.Mutex
	// out counts the requests under way.
	out  int
	next *lookups
}

type lookups struct {
	keys   [][]byte
	due    *time.Timer
	done   chan struct{}
	result kv.Result
	err    error
}

func mergeable(query kv.Query) bool {
	return len(query.Keys) <= maxMergedKeys && len(query.Counters)+len(query.Ranges) == 0 && query.Validate() == nil
}

func (m *merger) lookUp(ctx context.Context, query kv.Query) (kv.Result, error) {
	m.mu.Lock()
	if m.out == 0 {
		m.out = 1
		m.mu.Unlock()
		defer m.finish()
		return m.read(ctx, query)
	}
	if m.next == nil {
		m.next = m.newBatch()
	}
	batch, from := m.next, len(m.next.keys)
	for _, key := range query.Keys {
		// The caller may have left, and reused its keys, by the time that they are sent.
		batch.keys = append(batch.keys, slices.Clone(key))
	}
	if len(batch.keys) >= fullBatchKeys {
		m.send()
	}
	m.mu.Unlock()

	select {
	case <-batch.done:
	case <-ctx.Done():
		return kv.Result{}, ctx.Err()
	}
	if batch.err != nil {
		return kv.Result{}, batch.err
	}
	own := batch.result
	own.Entries = slices.Clip(own.Entries[from:][:len(query.Keys)])
	return own, nil
}

func (m *merger) newBatch() *lookups {
	batch := &lookups{done: make(chan struct{})}
	batch.due = time.AfterFunc(mergeWindow, func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		if m.next == batch {
			m.send()
		}
	})
	return batch
}

// send sends the waiting batch. The caller must hold the lock.
func (m *merger) send() {
	batch := m.next
	m.next, m.out = nil, m.out+1
	batch.due.Stop()
	go func() {
		ctx, cancel := context.WithTimeout(context.Background(), mergeTimeout)
		defer cancel()
		batch.result, batch.err = m.read(ctx, kv.Query{Keys: batch.keys})
		if batch.err == nil && len(batch.result.Entries) != len(batch.keys) {
			batch.err = errMalformed
		}
		m.finish()
		close(batch.done)
	}()
}

func (m *merger) finish() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.out--
	if m.next != nil {
		m.send()
	}
}
