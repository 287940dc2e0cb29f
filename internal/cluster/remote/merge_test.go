package remote

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

func TestLookupsShareRequestsThatAreSentAfterThem(t *testing.T) {
	for roundTrip, wantAtMost := range map[time.Duration]int64{time.Millisecond: 11, time.Second: 6} {
		synctest.Test(t, func(t *testing.T) {
			var requests atomic.Int64
			began := time.Now()
			m := merger{read: func(_ context.Context, query kv.Query) (kv.Result, error) {
				requests.Add(1)
				result := kv.Result{Revision: kv.Revision(time.Since(began))}
				for _, key := range query.Keys {
					result.Entries = append(result.Entries, kv.Entry{Key: key})
				}
				time.Sleep(roundTrip)
				return result, nil
			}}
			var callers sync.WaitGroup
			for i := range 100 {
				callers.Go(func() {
					time.Sleep(time.Duration(i) * 99 * time.Microsecond)
					called, key := time.Since(began), fmt.Append(nil, i)
					got, err := m.lookUp(t.Context(), kv.Query{Keys: [][]byte{[]byte("bucket"), key}})
					if err != nil || len(got.Entries) != 2 || string(got.Entries[1].Key) != string(key) || got.Revision < kv.Revision(called) {
						t.Errorf("caller %d, at %v: %+v, %v", i, called, got, err)
					}
					if waited := time.Since(began) - called - roundTrip; waited > 2*mergeWindow {
						t.Errorf("caller %d waited %v for its request to be sent", i, waited)
					}
				})
			}
			callers.Wait()
			if requests.Load() > wantAtMost {
				t.Fatalf("%d requests, with round trips of %v", requests.Load(), roundTrip)
			}
		})
	}
}
