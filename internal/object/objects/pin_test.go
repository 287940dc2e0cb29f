package objects

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/clock"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// An outage is a way for the catalog to be out.
type outage struct {
	// reads says that they are out too, and not only commits.
	reads bool
	// hangs says that requests wait for the end of it, where otherwise they fail.
	hangs bool
}

// An outStore is one gateway's way to a catalog that is out for a time.
type outStore struct {
	kv.Store
	outage
	from, until time.Time
}

func (s outStore) admit(ctx context.Context) error {
	if now := time.Now(); now.Before(s.from) || !now.Before(s.until) {
		return nil
	}
	if !s.hangs {
		return base.ErrUnavailable
	}
	_ = clock.Sleep(ctx, time.Until(s.until))
	return ctx.Err()
}

func (s outStore) Read(ctx context.Context, query kv.Query) (kv.Result, error) {
	if s.reads {
		if err := s.admit(ctx); err != nil {
			return kv.Result{}, err
		}
	}
	return s.Store.Read(ctx, query)
}

func (s outStore) Commit(ctx context.Context, txn *kv.Txn) (kv.Revision, error) {
	if err := s.admit(ctx); err != nil {
		return 0, err
	}
	return s.Store.Commit(ctx, txn)
}

func TestALongReadOutlivesAnOutageOfTheCatalog(t *testing.T) {
	// The first begins before the read is pinned, and so tries the grace period itself.
	for _, after := range []time.Duration{12 * time.Second, 2*DefaultGrace + time.Second} {
		for _, kind := range []outage{{true, false}, {true, true}, {false, false}, {false, true}} {
			synctest.Test(t, func(t *testing.T) {
				t.Logf("%+v after %s", kind, after)
				f, old := newFixture(t), seeded.Bytes(1, 5000)
				gateway := func(length time.Duration) *Store {
					from := time.Now().Add(after)
					names := catalog.New(outStore{f.store, kind, from, from.Add(length)})
					store, _ := f.gatewayWith(names, writeonce.New(f.cluster.View(), writeonce.Options{}), Config{})
					return store
				}
				// The reader is the last to find the catalog again.
				reading, writing := gateway(10*time.Minute+11*time.Second), gateway(10*time.Minute)
				f.put(writing, "key", old)
				reader := f.open(reading, "key", whole)
				f.put(writing, "key", []byte("new"))
				time.Sleep(after + 5*time.Minute)
				if !kind.hangs && len(reading.Concerns()) != 2 {
					t.Fatalf("pins and the collector both fail, and the concerns are %q", reading.Concerns())
				}
				time.Sleep(10 * time.Minute)
				f.expect(reader, old)
				time.Sleep(DefaultGrace)
				f.expectBlobs("after the read", 0)
				f.expectConcern(reading)
			})
		}
	}
}
