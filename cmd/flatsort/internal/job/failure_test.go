package job

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/flatstore/flatstore/cmd/flatsort/internal/dataset"
	"github.com/flatstore/flatstore/cmd/flatsort/internal/record"
	"github.com/flatstore/flatstore/cmd/flatsort/internal/store/storetest"
)

func TestBadRequestsAreRefused(t *testing.T) {
	for want, spoil := range map[error]func(*rig){
		record.ErrNotWhole: func(r *rig) { r.Format.Bytes = 99 },
		ErrMemory:          func(r *rig) { r.MemoryBytes = tractBytes },
	} {
		r := newRig(t)
		r.generate(dataset.Uniform, 10)
		r.addWorkers(2)
		spoil(r)
		if err := r.expectFailure(t.Context()); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	r := newRig(t)
	r.addWorkers(1)
	if _, err := Sort(t.Context(), r.store, r.credentials(), r.Options); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("with no input: %v", err)
	}
}

// atEachCall runs two-pass sorts, and strikes at the second worker's first call to the
// store, then its second, and so on until a sort ends before that call.
func atEachCall(t *testing.T, strike func(ctx context.Context, r *rig, interrupt func()) error, check func(*rig, error) bool) {
	for target := int64(1); ; target++ {
		r := newRig(t)
		r.generate(dataset.Uniform, 300)
		r.MemoryBytes, r.Static = 16_000, true
		ctx, interrupt := context.WithCancel(t.Context())
		var calls atomic.Int64
		r.addWorkers(1)
		r.addWorker(r.watched(func(ctx context.Context, _ storetest.Call) error {
			if calls.Add(1) == target {
				return strike(ctx, r, interrupt)
			}
			return nil
		}))
		outputs, err := Sort(ctx, r.store, r.credentials(), r.Options)
		interrupt()
		if calls.Load() < target {
			must(t, err)
			if outputs[1].SpilledBytes == 0 {
				t.Fatal("the sort took one pass")
			}
			return
		}
		if err == nil || outputs != nil || !check(r, err) {
			t.Fatalf("struck at call %d: %v, %v", target, outputs, err)
		}
		r.expectOnly(r.Input)
	}
}

func TestAFailureOfTheStoreIsReportedAndLeavesNothing(t *testing.T) {
	atEachCall(t, func(context.Context, *rig, func()) error { return errors.New("disk on fire") }, func(r *rig, err error) bool {
		return strings.HasPrefix(err.Error(), "worker 2 at "+r.Workers[1]) && strings.HasSuffix(err.Error(), "disk on fire")
	})
}

func TestAWorkerThatGoesIsNamedAndLeavesNothing(t *testing.T) {
	atEachCall(t, func(ctx context.Context, r *rig, _ func()) error {
		go r.stops[1]()
		<-ctx.Done()
		return ctx.Err()
	}, func(r *rig, err error) bool { return strings.HasPrefix(err.Error(), "worker 2 at "+r.Workers[1]) })
}

func TestAnInterruptLeavesNothing(t *testing.T) {
	atEachCall(t, func(ctx context.Context, _ *rig, interrupt func()) error {
		interrupt()
		<-ctx.Done()
		return ctx.Err()
	}, func(_ *rig, err error) bool { return errors.Is(err, context.Canceled) })
}

// fakeWorker plays a worker up to its plan, and then does as it is told.
func (r *rig) fakeWorker(then func(*control, *plan)) {
	listener, credentials := r.listen(), r.credentials()
	var done sync.WaitGroup
	r.t.Cleanup(done.Wait)
	done.Go(func() {
		conn, err := listener.Accept()
		if err == nil {
			conn, err = credentials.Accept(r.t.Context(), conn)
		}
		if err == nil {
			err = binary.Read(conn, binary.BigEndian, new(hello))
		}
		if err != nil {
			r.t.Error(err)
			return
		}
		defer conn.Close()
		c := newControl(conn, time.Minute)
		if m, err := c.receive(); err == nil {
			then(c, m.Plan)
		}
	})
}

func TestTheHeadDeletesTheBlobsOfAWorkerThatFallsSilent(t *testing.T) {
	r := newRig(t)
	r.generate(dataset.Uniform, 100)
	r.Timeout = 500 * time.Millisecond
	r.fakeWorker(func(c *control, p *plan) {
		for _, guid := range []string{p.Output, p.Intermediate} {
			if _, err := r.store.Create(t.Context(), guid, 0); err != nil {
				t.Error(err)
			}
		}
		_, _ = io.Copy(io.Discard, c.conn)
	})
	if err := r.expectFailure(t.Context()); !errors.Is(err, ErrLost) || !strings.Contains(err.Error(), "silent") {
		t.Error(err)
	}
}
