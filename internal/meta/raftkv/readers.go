package raftkv

import (
	"sync"
	"sync/atomic"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// maxIdleReaders is how many idle goroutines are kept. Reusing one saves
// growing the deep stack that Pebble needs.
const maxIdleReaders = 16

// readers is a pool of goroutines for the reads that may reach the disk, so
// that a caller can abandon a read that hangs.
type readers struct {
	jobs    chan func()
	idle    atomic.Int32
	running sync.WaitGroup
}

// start runs job on an idle goroutine, or on a new one. It never blocks.
func (r *readers) start(job func()) {
	select {
	case r.jobs <- job:
	default:
		r.running.Go(func() { r.work(job) })
	}
}

func (r *readers) work(job func()) {
	for job != nil {
		job()
		job = nil
		idle := r.idle.Add(1)
		if idle <= maxIdleReaders {
			job = <-r.jobs
		}
		r.idle.Add(-1)
	}
}

// close waits for every read, including abandoned ones.
func (r *readers) close() {
	close(r.jobs)
	r.running.Wait()
}

// fromDisk returns the result of read, or an error once the watchdog finds that
// reads hang. The abandoned read keeps running, so it must share no memory with
// the caller. The caller must be between enter and leave.
func fromDisk[T any](s *Store, read func() (T, error)) (none T, _ error) {
	alarm := s.diskHealth.reads.alarm()
	if isClosed(alarm) {
		return none, s.interrupted()
	}
	var result T
	done := make(chan error, 1)
	s.readers.start(func() {
		var err error
		result, err = read()
		done <- err
	})
	select {
	case err := <-done:
		return result, err
	case <-alarm:
		return none, s.interrupted()
	}
}

func cloneQuery(query kv.Query) kv.Query {
	sizeBytes := 0
	names := append(append(make([][]byte, 0, len(query.Keys)+len(query.Counters)), query.Keys...), query.Counters...)
	for _, name := range names {
		sizeBytes += len(name)
	}
	ranges := append([]kv.Range(nil), query.Ranges...)
	for _, r := range ranges {
		sizeBytes += len(r.Start) + len(r.End) + len(r.Delimiter)
	}
	own := make(arena, 0, sizeBytes)
	for i, name := range names {
		names[i] = own.clone(name)
	}
	for i, r := range ranges {
		ranges[i].Start, ranges[i].End, ranges[i].Delimiter = own.clone(r.Start), own.clone(r.End), own.clone(r.Delimiter)
	}
	return kv.Query{Keys: names[:len(query.Keys)], Counters: names[len(query.Keys):], Ranges: ranges}
}
