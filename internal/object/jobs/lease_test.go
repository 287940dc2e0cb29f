package jobs

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

const leaseTime = time.Minute

// A flakyStore fails its reads while it is down.
type flakyStore struct {
	kv.Store
	down bool
}

func (s *flakyStore) Read(ctx context.Context, query kv.Query) (kv.Result, error) {
	if s.down {
		return kv.Result{}, errBroken
	}
	return s.Store.Read(ctx, query)
}

// withRivals gives a test two gateways' handles on one lease. The first holds it.
func withRivals(t *testing.T, test func(t *testing.T, store *flakyStore, holder, rival *Lease)) {
	synctest.Test(t, func(t *testing.T) {
		store := &flakyStore{Store: kvtest.NewMemory()}
		names := catalog.New(store)
		holder, rival := NewLease(names, "job", names.NewAgeTracker(leaseTime)), NewLease(names, "job", names.NewAgeTracker(leaseTime))
		if err := holder.Take(t.Context()); err != nil {
			t.Fatal(err)
		}
		test(t, store, holder, rival)
	})
}

// contend tries for a lease every second, for a duration, and reports whether it got it.
func contend(ctx context.Context, lease *Lease, duration time.Duration) bool {
	for end := time.Now().Add(duration); time.Now().Before(end); time.Sleep(time.Second) {
		_, err := lease.Observe(ctx)
		if err == nil {
			err = lease.Take(ctx)
		}
		if err == nil {
			return true
		}
	}
	return false
}

func TestALeasePassesOnOnlyWhenItIsNotRenewed(t *testing.T) {
	withRivals(t, func(t *testing.T, _ *flakyStore, holder, rival *Lease) {
		for range 5 {
			if err := holder.Take(t.Context()); err != nil {
				t.Fatal(err)
			}
			if contend(t.Context(), rival, leaseTime) {
				t.Fatal("the rival took a lease that had not run out")
			}
		}
		if !contend(t.Context(), rival, time.Second) {
			t.Fatal("the rival did not take a lease that had run out")
		}
		if err := holder.Take(t.Context()); !errors.Is(err, ErrLeaseHeld) {
			t.Fatalf("the former holder got %v", err)
		}
	})
}

func TestALeaseDoesNotAgeWhileTheCatalogIsDown(t *testing.T) {
	withRivals(t, func(t *testing.T, store *flakyStore, _, rival *Lease) {
		for _, phase := range []struct {
			down   bool
			length time.Duration
			taken  bool
		}{{false, leaseTime / 2, false}, {true, 10 * leaseTime, false}, {false, leaseTime / 2, false}, {false, 5 * time.Second, true}} {
			store.down = phase.down
			if taken := contend(t.Context(), rival, phase.length); taken != phase.taken {
				t.Fatalf("%+v: taken is %t", phase, taken)
			}
		}
	})
}

func TestTakeEverySkipsOnlyRecentRenewals(t *testing.T) {
	withRivals(t, func(t *testing.T, store *flakyStore, holder, rival *Lease) {
		for range 2 {
			if err := rival.TakeEvery(t.Context(), time.Second); !errors.Is(err, ErrLeaseHeld) {
				t.Fatalf("the rival got %v", err)
			}
		}
		store.down = true
		if err := holder.TakeEvery(t.Context(), time.Second); err != nil {
			t.Fatalf("within the interval, it asked the catalog: %v", err)
		}
		time.Sleep(time.Second)
		if err := holder.TakeEvery(t.Context(), time.Second); !errors.Is(err, errBroken) {
			t.Fatalf("after the interval: %v", err)
		}
	})
}
