// Package bucket sorts the records that one worker owns, in bounded memory.
//
//	Add ─► sub-bucket ─► sorted run ─┬─► kept in memory ───────┬─► Merge
//	                                 └─► intermediate blob ────┘
//
// Records fill sub-buckets in the order that they arrive, whatever their keys, so no
// distribution of keys can make one too large. Each is sorted while the next fills.
package bucket

import (
	"context"
	"io"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/cmd/flatsort/internal/store"
)

// Config sizes a bucket.
type Config struct {
	RecordBytes int
	// There is memory for so many sub-buckets, at least 2, of so many records each.
	SubBuckets, SubBucketRecords int
	// Intermediate is the GUID of the blob to create if they are not enough. The caller deletes it.
	Intermediate string
}

// A Bucket is filled by Add and Seal while Run runs, and then read by Merge.
type Bucket struct {
	config Config
	store  store.Store

	// free holds the buffers that are not in use, as nil until they are first needed.
	free   chan []byte
	full   chan *subBucket
	sorted chan []byte
	// overflow is closed when a record first finds no room.
	overflow chan struct{}

	mu         sync.Mutex
	filling    *subBucket
	overflowed bool
	bytes      int64

	kept         [][]byte
	spilled      []extent
	intermediate store.Blob
	readBacks    chan struct{}
}

type subBucket struct {
	records []byte
	writers sync.WaitGroup
}

// New returns an empty bucket.
func New(s store.Store, config Config) *Bucket {
	b := &Bucket{
		config:    config,
		store:     s,
		free:      make(chan []byte, config.SubBuckets),
		full:      make(chan *subBucket, config.SubBuckets),
		sorted:    make(chan []byte, config.SubBuckets),
		overflow:  make(chan struct{}),
		readBacks: make(chan struct{}, maxReadBacks),
	}
	// One buffer is left out of the pool, because the sorter holds it.
	for range config.SubBuckets - 1 {
		b.free <- nil
	}
	return b
}

// Add reads so many bytes of whole records straight into their place. It waits
// while there is no room, and is safe for concurrent use.
func (b *Bucket) Add(ctx context.Context, from io.Reader, bytes int) error {
	for bytes > 0 {
		sub, room, err := b.reserve(ctx, bytes)
		if err != nil {
			return err
		}
		_, err = io.ReadFull(from, room)
		sub.writers.Done()
		if err != nil {
			return err
		}
		bytes -= len(room)
	}
	return nil
}

func (b *Bucket) reserve(ctx context.Context, bytes int) (*subBucket, []byte, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.filling == nil {
		if len(b.free) == 0 && !b.overflowed {
			b.overflowed = true
			close(b.overflow)
		}
		select {
		case buf := <-b.free:
			b.filling = &subBucket{records: b.whole(buf)[:0]}
		case <-ctx.Done():
			return nil, nil, context.Cause(ctx)
		}
	}
	sub, start := b.filling, len(b.filling.records)
	sub.records = sub.records[:min(start+bytes, cap(sub.records))]
	sub.writers.Add(1)
	room := sub.records[start:]
	b.bytes += int64(len(room))
	if len(sub.records) == cap(sub.records) {
		b.full <- sub
		b.filling = nil
	}
	return sub, room, nil
}

// whole returns all of a sub-bucket's buffer, or a new one for nil.
func (b *Bucket) whole(buf []byte) []byte {
	if buf == nil {
		return Allocate(b.config.SubBucketRecords * b.config.RecordBytes)
	}
	return buf[:cap(buf)]
}

// Seal says that every Add has returned, and that no more will come.
func (b *Bucket) Seal() {
	if b.filling != nil {
		b.full <- b.filling
	}
	close(b.full)
}

// Run sorts and spills sub-buckets until the bucket is sealed and all are done.
func (b *Bucket) Run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	allSorted := make(chan struct{})
	group.Go(func() error {
		defer close(allSorted)
		defer close(b.sorted)
		return b.sortAll(ctx)
	})
	group.Go(func() error {
		select {
		case <-b.overflow:
		case <-allSorted:
		}
		return b.keepOrSpill(ctx)
	})
	return group.Wait()
}

func (b *Bucket) sortAll(ctx context.Context) error {
	sorter := radixSorter{recordBytes: b.config.RecordBytes}
	var spare []byte
	for {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case sub, more := <-b.full:
			if !more {
				b.free <- spare
				return nil
			}
			sub.writers.Wait()
			run := b.whole(spare)[:len(sub.records)]
			sorter.sort(run, sub.records)
			b.sorted <- run
			spare = sub.records
		}
	}
}

// Bytes is the size of a sealed bucket.
func (b *Bucket) Bytes() int64 { return b.bytes }

// Close closes the intermediate blob, if there is one.
func (b *Bucket) Close() error {
	if b.intermediate == nil {
		return nil
	}
	return b.intermediate.Close()
}
