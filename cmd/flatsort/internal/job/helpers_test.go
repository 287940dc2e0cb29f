package job

import (
	"bytes"
	"context"
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/flatstore/flatstore/cmd/flatsort/internal/dataset"
	"github.com/flatstore/flatstore/cmd/flatsort/internal/link"
	"github.com/flatstore/flatstore/cmd/flatsort/internal/record"
	"github.com/flatstore/flatstore/cmd/flatsort/internal/store/storetest"
	"github.com/flatstore/flatstore/internal/base/seeded"
)

const tractBytes = 4096

var (
	standard = record.Format{Bytes: 100, KeyBytes: 10}
	// Stretching the secret is slow, and so are hundreds of TLS handshakes. Package link tests those.
	credentials = sync.OnceValues(func() (*link.Credentials, error) { return link.NewCredentials("the cluster secret", true) })
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A rig is a store in memory, and workers that talk over loopback.
type rig struct {
	Options
	t     *testing.T
	store storetest.Memory
	// stops end each worker, and wait for it.
	stops []func()
}

func newRig(t *testing.T) *rig {
	return &rig{t: t, store: storetest.New(tractBytes), Options: Options{Format: standard, MemoryBytes: 8 << 20, Timeout: time.Minute}}
}

func (r *rig) generate(keys dataset.Keys, records int64) {
	var err error
	r.Input, err = dataset.Generate(r.t.Context(), r.store, dataset.Spec{Format: r.Format, Records: records, Keys: keys, Seed: seeded.Seed(r.t)}, 0)
	must(r.t, err)
}

func (r *rig) listen() net.Listener {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(r.t, err)
	r.t.Cleanup(func() { listener.Close() })
	r.Workers = append(r.Workers, listener.Addr().String())
	return listener
}

func (r *rig) credentials() *link.Credentials {
	c, err := credentials()
	must(r.t, err)
	return c
}

func (r *rig) addWorkers(count int) {
	for range count {
		r.addWorker(r.store)
	}
}

func (r *rig) addWorker(s storetest.Memory) {
	worker, listener := &Worker{Store: s, Credentials: r.credentials(), Ended: func(error) {}}, r.listen()
	ctx, cancel := context.WithCancel(r.t.Context())
	served := make(chan error)
	go func() { served <- worker.Serve(ctx, listener) }()
	stop := sync.OnceFunc(func() {
		cancel()
		if err := <-served; err != nil {
			r.t.Error(err)
		}
	})
	r.stops = append(r.stops, stop)
	r.t.Cleanup(stop)
}

// watched is the store, with a function that runs before each call.
func (r *rig) watched(before func(context.Context, storetest.Call) error) storetest.Memory {
	s := r.store
	s.Before = before
	return s
}

// expectSorted sorts, and compares the output with the standard library's.
func (r *rig) expectSorted() []Output {
	r.t.Helper()
	outputs, err := Sort(r.t.Context(), r.store, r.credentials(), r.Options)
	must(r.t, err)
	if len(outputs) != len(r.Workers) {
		r.t.Fatalf("%d outputs from %d workers", len(outputs), len(r.Workers))
	}
	var got []byte
	guids := []string{r.Input}
	for _, output := range outputs {
		got, guids = append(got, r.store.Get(output.GUID)...), append(guids, output.GUID)
	}
	want := slices.SortedFunc(slices.Chunk(r.store.Get(r.Input), r.Format.Bytes), bytes.Compare)
	if !bytes.Equal(got, bytes.Join(want, nil)) {
		r.t.Fatalf("the output's %d bytes are not the %d records in order", len(got), len(want))
	}
	r.expectOnly(guids...)
	return outputs
}

// expectFailure returns the error of a sort that must leave nothing.
func (r *rig) expectFailure(ctx context.Context) error {
	r.t.Helper()
	outputs, err := Sort(ctx, r.store, r.credentials(), r.Options)
	if err == nil || outputs != nil {
		r.t.Fatalf("the sort gave %v, %v", outputs, err)
	}
	r.expectOnly(r.Input)
	return err
}

// expectOnly stops the workers, which lets them finish deleting, and checks what is left.
func (r *rig) expectOnly(guids ...string) {
	r.t.Helper()
	for _, stop := range r.stops {
		stop()
	}
	slices.Sort(guids)
	if !slices.Equal(r.store.GUIDs(), guids) {
		r.t.Fatalf("the store has %v, want %v", r.store.GUIDs(), guids)
	}
}
