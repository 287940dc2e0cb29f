package job

import (
	"context"
	cryptorand "crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/cmd/flatsort/internal/link"
	"github.com/flatstore/flatstore/cmd/flatsort/internal/record"
	"github.com/flatstore/flatstore/cmd/flatsort/internal/store"
	"github.com/flatstore/flatstore/internal/base/clock"
)

// Options describe a sort.
type Options struct {
	Input  string
	Format record.Format
	// Workers are the addresses of one or more, as the head and each other reach them.
	Workers []string
	// MemoryBytes bounds each worker's buffers.
	MemoryBytes int64
	// Uniform assumes that keys are uniform, in place of sampling them.
	Uniform bool
	// Static gives each worker an equal share to read, in place of grants on request.
	Static bool
	// Replicas is the number of copies of the output, or 0 for the cluster's default.
	Replicas int
	// Timeout is how long the head or a worker may be silent before it is taken for dead.
	Timeout time.Duration
}

// An Output is one worker's blob.
type Output struct {
	GUID string
	Report
}

// Sort directs the workers through one sort, as their head. It returns the outputs
// in order. If it fails, it deletes every blob that it began.
func Sort(ctx context.Context, s store.Store, credentials *link.Credentials, options Options) ([]Output, error) {
	h := &head{Options: options, credentials: credentials}
	if err := h.prepare(ctx, s); err != nil {
		return nil, err
	}
	outputs := make([]Output, len(h.plans))
	group, groupCtx := errgroup.WithContext(ctx)
	for i := range h.plans {
		group.Go(func() error {
			outputs[i].GUID = h.plans[i].Output
			if err := h.direct(groupCtx, i, &outputs[i].Report); err != nil {
				return workerError(h.Workers, i, err)
			}
			return nil
		})
	}
	err := group.Wait()
	if err == nil {
		if err = h.checkCount(outputs); err == nil {
			return outputs, nil
		}
	}
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	var begun []string
	for _, p := range h.plans {
		begun = append(begun, p.Output, p.Intermediate)
	}
	return nil, errors.Join(err, store.Discard(ctx, s, begun...))
}

type head struct {
	Options
	credentials *link.Credentials
	id          [16]byte
	records     int64
	plans       []*plan
	ready, done *barrier

	mu     sync.Mutex
	tracts allocator
}

func (h *head) prepare(ctx context.Context, s store.Store) error {
	input, err := record.Open(ctx, s, h.Input, h.Format)
	if err != nil {
		return err
	}
	defer input.Close()
	workers := len(h.Workers)
	if _, err := newBudget(s, h.MemoryBytes, h.Format.Bytes, workers, input.Records); err != nil {
		return err
	}
	boundaries := uniformBoundaries(h.Format, workers)
	if !h.Uniform {
		// With a fixed seed, the same input is always cut in the same places.
		if boundaries, err = sampleBoundaries(ctx, input, h.Format, workers, rand.New(rand.NewPCG(1, 1))); err != nil {
			return fmt.Errorf("sampling: %w", err)
		}
	}
	_, _ = cryptorand.Read(h.id[:]) // It cannot fail.
	h.records, h.tracts = input.Records, newAllocator(input.Tracts(), int64(workers), h.Static)
	h.ready, h.done = newBarrier(workers), newBarrier(workers)
	for range workers {
		h.plans = append(h.plans, &plan{
			Workers: h.Workers, Input: h.Input, Format: h.Format, Boundaries: boundaries, MemoryBytes: h.MemoryBytes,
			Output: s.NewGUID(), Intermediate: s.NewGUID(), Replicas: h.Replicas, Timeout: h.Timeout,
		})
	}
	return nil
}

// direct takes one worker through the sort. It never stops listening, so that it
// notices a death even while that worker waits for the others.
func (h *head) direct(ctx context.Context, worker int, report *Report) error {
	var helpers sync.WaitGroup
	defer helpers.Wait()
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	c, err := h.connect(ctx, worker)
	if err != nil {
		return err
	}
	helpers.Go(func() { c.sendHeartbeats(ctx) })
	answerAfter := func(all *barrier, answer kind) {
		helpers.Go(func() {
			if all.await(ctx) {
				_ = c.send(message{Kind: answer}) // If the connection is broken, receive says so.
			}
		})
	}
	for {
		m, err := c.receive()
		if err != nil {
			awaitCause(ctx, m.Failure)
			return err
		}
		switch m.Kind {
		case kindReady:
			answerAfter(h.ready, kindStart)
		case kindAsk:
			_ = c.send(message{Kind: kindGrant, Grant: h.grant(worker)}) // Likewise.
		case kindDone:
			*report = m.Report
			answerAfter(h.done, kindKeep)
		case kindKept:
			return nil
		default:
			return unexpected(m)
		}
	}
}

// awaitCause delays a worker's report that it has lost another worker. Usually
// that other worker has failed, and its own error, which then ends ctx, says why.
func awaitCause(ctx context.Context, f failure) {
	if f.OfPeer {
		_ = clock.Sleep(ctx, 2*time.Second)
	}
}

func (h *head) connect(ctx context.Context, worker int) (*control, error) {
	conn, err := h.credentials.Dial(ctx, h.Workers[worker])
	if err != nil {
		return nil, err
	}
	if err := binary.Write(conn, binary.BigEndian, hello{h.id, fromHead, int32(worker)}); err != nil {
		return nil, err
	}
	c := newControl(conn, h.Timeout)
	return c, c.send(message{Kind: kindPlan, Plan: h.plans[worker]})
}

func (h *head) grant(worker int) span {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.tracts.grant(worker)
}

func (h *head) checkCount(outputs []Output) error {
	var records int64
	for _, output := range outputs {
		records += output.Records
	}
	if records != h.records {
		return fmt.Errorf("the workers wrote %d records of %d: did the input change?", records, h.records)
	}
	return nil
}

// A barrier opens when enough have come to it.
type barrier struct {
	missing atomic.Int64
	open    chan struct{}
}

func newBarrier(count int) *barrier {
	b := &barrier{open: make(chan struct{})}
	b.missing.Store(int64(count))
	return b
}

// await reports whether the barrier opened before ctx ended.
func (b *barrier) await(ctx context.Context) bool {
	if b.missing.Add(-1) == 0 {
		close(b.open)
	}
	select {
	case <-b.open:
		return true
	case <-ctx.Done():
		return false
	}
}
