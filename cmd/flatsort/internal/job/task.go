package job

import (
	"context"
	"fmt"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/cmd/flatsort/internal/bucket"
	"github.com/flatstore/flatstore/cmd/flatsort/internal/link"
	"github.com/flatstore/flatstore/cmd/flatsort/internal/record"
	"github.com/flatstore/flatstore/cmd/flatsort/internal/store"
)

// A task is one worker carrying out its plan.
type task struct {
	*plan
	id          taskID
	store       store.Store
	credentials *link.Credentials
	head        *control
	answers     chan message
	inflows     chan inflow
	ended       <-chan struct{}

	mu         sync.Mutex
	granted    span
	exhausted  bool
	tractsRead int64
}

func newTask(ctx context.Context, w *Worker, id taskID, p *plan, head *control) *task {
	return &task{
		plan: p, id: id, store: w.Store, credentials: w.Credentials, head: head,
		answers: make(chan message), inflows: make(chan inflow), ended: ctx.Done(),
	}
}

// listen passes on the head's answers, and returns why there will be no more.
func (t *task) listen(ctx context.Context) error {
	for {
		m, err := t.head.receive()
		if err != nil {
			return fmt.Errorf("the head: %w", err)
		}
		select {
		case t.answers <- m:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

func (t *task) call(ctx context.Context, request message, answer kind) (message, error) {
	if err := t.head.send(request); err != nil {
		return message{}, fmt.Errorf("the head: %w", err)
	}
	select {
	case m := <-t.answers:
		if m.Kind != answer {
			return m, unexpected(m)
		}
		return m, nil
	case <-ctx.Done():
		return message{}, context.Cause(ctx)
	}
}

// run returns nil once the head has said to keep the output.
func (t *task) run(ctx context.Context) error {
	input, err := record.Open(ctx, t.store, t.Input, t.Format)
	if err != nil {
		return err
	}
	defer input.Close()
	memory, err := newBudget(t.store, t.MemoryBytes, t.Format.Bytes, len(t.Workers), input.Records)
	if err != nil {
		return err
	}
	output, err := t.store.Create(ctx, t.Output, t.Replicas)
	if err != nil {
		return fmt.Errorf("creating the output: %w", err)
	}
	defer output.Close()
	own := bucket.New(t.store, bucket.Config{
		RecordBytes: t.Format.Bytes, SubBuckets: memory.subBuckets, SubBucketRecords: memory.subBucketRecords, Intermediate: t.Intermediate,
	})
	defer own.Close()
	buffers := make([][]byte, memory.transfers)
	for i := range buffers {
		buffers[i] = bucket.Allocate(input.BufferBytes())
	}

	if _, err := t.call(ctx, message{Kind: kindReady}, kindStart); err != nil {
		return err
	}
	if err := t.exchange(ctx, input, newScatter(t.plan, int(t.id.worker), memory, own), buffers); err != nil {
		return err
	}
	if err := own.Merge(ctx, output, buffers); err != nil {
		return err
	}
	report := Report{TractsRead: t.tractsRead, Records: own.Bytes() / int64(t.Format.Bytes), SpilledBytes: own.SpilledBytes()}
	if report.SpilledBytes > 0 {
		if err := store.Discard(ctx, t.store, t.Intermediate); err != nil {
			return err
		}
	}
	_, err = t.call(ctx, message{Kind: kindDone, Report: report}, kindKeep)
	return err
}

// exchange reads, sends, receives and sorts, all at once, until this worker has its bucket.
func (t *task) exchange(ctx context.Context, input *record.File, bins *scatter, buffers [][]byte) error {
	all, ctx := errgroup.WithContext(ctx)
	all.Go(func() error { return bins.own.Run(ctx) })
	all.Go(func() error {
		flows, ctx := errgroup.WithContext(ctx)
		flows.Go(func() error { return t.readAll(ctx, input, bins, buffers) })
		for peer := range t.Workers {
			if peer != bins.self {
				flows.Go(func() error { return t.sendBins(ctx, peer, bins) })
				flows.Go(func() error { return t.receiveBins(ctx, bins.own) })
			}
		}
		if err := flows.Wait(); err != nil {
			return err
		}
		bins.own.Seal()
		return nil
	})
	return all.Wait()
}

func (t *task) readAll(ctx context.Context, input *record.File, bins *scatter, buffers [][]byte) error {
	readers, readCtx := errgroup.WithContext(ctx)
	for _, buf := range buffers {
		readers.Go(func() error {
			for {
				tract, more, err := t.nextTract(readCtx)
				if !more {
					return err
				}
				records, first, err := input.ReadTract(readCtx, tract, buf)
				if err != nil {
					return err
				}
				if err := bins.add(readCtx, records, first); err != nil {
					return err
				}
			}
		})
	}
	if err := readers.Wait(); err != nil {
		return err
	}
	return bins.finish(ctx)
}

// nextTract asks for a grant only when the last is used up, so a slow worker hoards little.
func (t *task) nextTract(ctx context.Context) (tract int64, more bool, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.granted.First == t.granted.End && !t.exhausted {
		m, err := t.call(ctx, message{Kind: kindAsk}, kindGrant)
		if err != nil {
			return 0, false, err
		}
		t.granted, t.exhausted = m.Grant, m.Grant.First == m.Grant.End
	}
	if t.exhausted {
		return 0, false, nil
	}
	t.granted.First++
	t.tractsRead++
	return t.granted.First - 1, true, nil
}
