package job

import (
	"bytes"
	"context"
	"sync"

	"github.com/flatstore/flatstore/cmd/flatsort/internal/bucket"
)

// A scatter deals records into a bin for each worker, and passes on the full ones.
type scatter struct {
	self                  int
	own                   *bucket.Bucket
	partition             *partition
	recordBytes, binBytes int
	// queues hold the full bins for each other worker, and sent those to use again.
	queues []chan []byte
	sent   chan []byte

	mu      sync.Mutex
	filling [][]byte
	// binsLeft is how many more bins the budget allows.
	binsLeft int
}

func newScatter(p *plan, self int, memory budget, own *bucket.Bucket) *scatter {
	s := &scatter{
		self: self, own: own, partition: newPartition(p.Boundaries), recordBytes: p.Format.Bytes, binBytes: memory.binBytes,
		sent: make(chan []byte, memory.bins), binsLeft: memory.bins,
	}
	for range p.Workers {
		s.queues = append(s.queues, make(chan []byte, memory.bins))
		s.filling = append(s.filling, s.makeBin())
	}
	return s
}

func (s *scatter) makeBin() []byte {
	s.binsLeft--
	return make([]byte, 0, s.binBytes)
}

// add deals records, of which the first has the given index in the input.
func (s *scatter) add(ctx context.Context, records []byte, index int64) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for size := s.recordBytes; len(records) > 0; records, index = records[size:], index+1 {
		owner := s.partition.owner(records[:size], index)
		s.filling[owner] = append(s.filling[owner], records[:size]...)
		if len(s.filling[owner]) == s.binBytes {
			if err := s.pass(ctx, owner); err != nil {
				return err
			}
		}
	}
	return nil
}

// pass gives a bin to its owner, and begins another.
func (s *scatter) pass(ctx context.Context, owner int) error {
	bin := s.filling[owner]
	if owner == s.self {
		s.filling[owner] = bin[:0]
		return s.own.Add(ctx, bytes.NewReader(bin), len(bin))
	}
	s.queues[owner] <- bin
	s.filling[owner] = nil
	if len(s.sent) == 0 && s.binsLeft > 0 {
		s.filling[owner] = s.makeBin()
		return nil
	}
	select {
	case bin := <-s.sent:
		s.filling[owner] = bin[:0]
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// finish passes on the last bins, once every add has returned.
func (s *scatter) finish(ctx context.Context) error {
	for owner, bin := range s.filling {
		if len(bin) > 0 {
			if err := s.pass(ctx, owner); err != nil {
				return err
			}
		}
		close(s.queues[owner])
	}
	return nil
}
