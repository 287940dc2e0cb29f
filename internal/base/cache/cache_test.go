package cache

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"
)

const entryBytes = 4096

// read reports whether the key was a hit.
func read(t *testing.T, c *Cache[int], key int) (hit bool) {
	hit = true
	entry, err := c.Get(t.Context(), key, func() ([]byte, error) {
		hit = false
		return make([]byte, entryBytes), nil
	})
	if err != nil {
		t.Fatal(err)
	}
	entry.Release()
	return hit
}

func TestAScanDoesNotDisplaceWhatIsPopular(t *testing.T) {
	c := New[int](100*(entryBytes+overheadBytes), nil)
	for key := range 160 {
		read(t, c, key%80)
	}
	for key := range 20_000 {
		read(t, c, 1000+key%10_000)
	}
	for key := range 80 {
		if !read(t, c, key) {
			t.Fatalf("key %d was evicted by two passes over 100 times the cache", key)
		}
	}
}

func TestWhatBecomesPopularDisplacesWhatWas(t *testing.T) {
	c := New[int](100*(entryBytes+overheadBytes), nil)
	for key := range 800 {
		read(t, c, key%80)
	}
	for key := range 800 {
		if hit := read(t, c, 1000+key%80); !hit && key >= 720 {
			t.Fatalf("key %d still misses on its tenth read", key%80)
		}
	}
}

func TestMissesShareALoadUnlessItsCallerHangsUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var loads, freed, failed atomic.Int32
		c := New[int](0, func([]byte) { freed.Add(1) })
		var readers sync.WaitGroup
		for i := range 50 {
			readers.Go(func() {
				ctx := t.Context()
				time.Sleep(time.Duration(i))
				if i == 0 || i == 49 {
					var cancel context.CancelFunc
					ctx, cancel = context.WithTimeout(ctx, time.Millisecond)
					defer cancel()
				}
				entry, err := c.Get(ctx, 1, func() ([]byte, error) {
					time.Sleep(time.Second)
					if loads.Add(1) == 1 {
						return nil, errors.New("the first caller has hung up")
					}
					return []byte("data"), nil
				})
				if err != nil {
					failed.Add(1)
					return
				}
				defer entry.Release()
				if string(entry.Bytes()) != "data" || freed.Load() > 0 {
					t.Errorf("got %q, freed %d times", entry.Bytes(), freed.Load())
				}
			})
		}
		readers.Wait()
		if loads.Load() != 2 || failed.Load() != 2 || freed.Load() != 1 {
			t.Fatalf("%d loads, %d failures, freed %d times; want 2, 2 and 1", loads.Load(), failed.Load(), freed.Load())
		}
	})
}

func TestMissesShareAFailure(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, failure, began := New[int](0, nil), errors.New("no disk answers"), time.Now()
		var readers sync.WaitGroup
		for range 20 {
			readers.Go(func() {
				_, err := c.Get(t.Context(), 1, func() ([]byte, error) {
					time.Sleep(time.Second)
					return nil, failure
				})
				if !errors.Is(err, failure) || time.Since(began) != time.Second {
					t.Errorf("%v, after %v", err, time.Since(began))
				}
			})
		}
		readers.Wait()
	})
}

func TestTheBoundHoldsAndBuffersAreFreedOnceWhenUnused(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const limit = 8000
		live := map[*byte]bool{}
		c := New[byte](limit, func(data []byte) {
			if !live[&data[0]] {
				t.Fatal("freed twice")
			}
			delete(live, &data[0])
		})
		var held []*Entry
		for _, key := range rapid.SliceOfN(rapid.ByteRange(0, 30), 50, 300).Draw(t, "keys") {
			entry, _ := c.Get(context.Background(), key, func() ([]byte, error) {
				data := make([]byte, 1+int(key)*70)
				data[0], live[&data[0]] = key, true
				return data, nil
			})
			held = append(held, entry)
			if entry.Bytes()[0] != key || c.Stats().Bytes > limit {
				t.Fatalf("key %d gave %d, with %+v", key, entry.Bytes()[0], c.Stats())
			}
			if len(held) > 10 {
				if !live[&held[0].Bytes()[0]] {
					t.Fatal("freed while in use")
				}
				held[0].Release()
				held = held[1:]
			}
		}
		for _, entry := range held {
			entry.Release()
		}
		c.Clear()
		if len(live) > 0 {
			t.Fatalf("%d buffers were never freed", len(live))
		}
	})
}
