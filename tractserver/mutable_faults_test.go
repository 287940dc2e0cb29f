package tractserver

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/base/clock"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/blob/mutable"
	"github.com/flatstore/flatstore/internal/cluster/model"
)

const (
	stormClients, stormRounds = 3, 25
	// wordBytes is the size of every write and record in a storm.
	wordBytes = 8
)

// A storm loses and delays calls, takes disks away and brings them back, while
// clients that sometimes die overwrite a blob's first tract and append to its second.
type storm struct {
	*cluster
	clock atomic.Int64

	mu     sync.Mutex
	random *rand.Rand
	// A write that failed never ends, since it may take effect at any time.
	writes  map[uint64]span
	reads   []observation
	records []record
	// doubtful counts the extends that failed.
	doubtful int64
}

type span struct{ began, ended int64 }

type observation struct {
	began int64
	value uint64
}

type record struct {
	span
	offset int64
	// value is 0 if the range was taken and its write failed.
	value uint64
}

func (s *storm) draw(n int) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.random.IntN(n)
}

func (s *storm) note(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
}

func (s *storm) carry(_ link, _ string, deliver func() error) error {
	time.Sleep(time.Duration(s.draw(5000)) * time.Microsecond)
	switch s.draw(25) {
	case 0:
		return errNoAnswer
	case 1:
		_ = deliver() // The answer is lost.
		return errNoAnswer
	}
	return deliver()
}

func (s *storm) churn(ctx context.Context, disks []*node) {
	for clock.Sleep(ctx, time.Duration(s.draw(200))*time.Millisecond) == nil {
		n := disks[s.draw(len(disks))]
		n.uninformed.Store(s.draw(2) == 0)
		s.setState(away(n))
		time.Sleep(time.Duration(s.draw(200)) * time.Millisecond)
		n.uninformed.Store(false)
		s.bringBack(n)
	}
}

func word(value uint64) []byte { return binary.BigEndian.AppendUint64(nil, value) }

func (s *storm) round(blob *mutable.Blob) {
	lifetime := time.Hour
	if s.draw(4) == 0 {
		lifetime = time.Duration(s.draw(30)) * time.Millisecond
	}
	ctx, cancel := context.WithTimeout(s.t.Context(), lifetime)
	defer cancel()

	write := span{s.clock.Add(1), math.MaxInt64}
	if blob.WriteTract(ctx, 0, word(uint64(write.began))) == nil {
		write.ended = s.clock.Add(1)
	}
	s.note(func() { s.writes[uint64(write.began)] = write })

	began, buf := s.clock.Add(1), make([]byte, wordBytes)
	if _, err := blob.ReadAt(ctx, buf, 0); err == nil {
		s.note(func() { s.reads = append(s.reads, observation{began, binary.BigEndian.Uint64(buf)}) })
	}

	r := record{span: span{began: s.clock.Add(1)}}
	var err error
	if r.offset, err = blob.Extend(ctx, wordBytes); err != nil {
		s.note(func() { s.doubtful++ })
		return
	}
	r.ended = s.clock.Add(1)
	if blob.WriteAppended(ctx, r.offset, word(uint64(r.began))) == nil {
		r.value = uint64(r.began)
	}
	s.note(func() { s.records = append(s.records, r) })
}

func (s *storm) checkReads() {
	for _, read := range s.reads {
		source, ok := s.writes[read.value]
		if !ok {
			s.t.Fatalf("a read gave %d, which nobody wrote", read.value)
		}
		for value, write := range s.writes {
			if source.ended < write.began && write.ended < read.began {
				s.t.Fatalf("a read at %d gave %d, after %d had replaced it at %d", read.began, read.value, value, write.ended)
			}
		}
	}
}

func (s *storm) checkRecords(blob *mutable.Blob) {
	size, err := blob.Size(s.t.Context())
	must(s.t, err)
	if spare := (size-model.MaxTractBytes)/wordBytes - int64(len(s.records)); spare < 0 || spare > s.doubtful {
		s.t.Fatalf("the blob has room for %d more records than were added, and %d extends failed", spare, s.doubtful)
	}
	slices.SortFunc(s.records, func(a, b record) int { return cmp.Compare(a.offset, b.offset) })
	for i, r := range s.records {
		if i > 0 && (r.offset < s.records[i-1].offset+wordBytes || r.ended < s.records[i-1].began) {
			s.t.Fatalf("%+v overlaps %+v, or has overtaken it", r, s.records[i-1])
		}
		buf := make([]byte, wordBytes)
		_, err := blob.ReadAt(s.t.Context(), buf, r.offset)
		must(s.t, err)
		if r.value != 0 && binary.BigEndian.Uint64(buf) != r.value {
			s.t.Fatalf("%+v reads as %x", r, buf)
		}
	}
}

func TestMutableBlobsKeepTheirPromisesInAStorm(t *testing.T) {
	seed := seeded.Seed(t)
	for run := range uint64(4) {
		t.Run(fmt.Sprint(run), func(t *testing.T) {
			withBlob(t, "", func(c *cluster, d []*node, blob *mutable.Blob) {
				c.wantOffset(blob, model.MaxTractBytes, 0)
				s := &storm{cluster: c, random: rand.New(rand.NewPCG(seed, run)), writes: map[uint64]span{0: {}}}
				c.meddle(s.carry)
				ctx, calm := context.WithCancel(c.t.Context())
				var clients, weather sync.WaitGroup
				for range stormClients {
					own := c.open()
					clients.Go(func() {
						for range stormRounds {
							s.round(own)
						}
					})
				}
				weather.Go(func() { s.churn(ctx, d) })
				clients.Wait()
				calm()
				weather.Wait()
				c.meddle(nil)
				// The calls of clients that gave up may still be on their way.
				settle()
				if least := stormClients * stormRounds / 2; len(s.reads) < least || len(s.records) < least {
					c.t.Fatalf("only %d reads and %d extends succeeded", len(s.reads), len(s.records))
				}
				s.checkReads()
				s.checkRecords(blob)
			})
		})
	}
}
