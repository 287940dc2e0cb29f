package warm

import (
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/seeded"
)

func TestTheBackgroundPacksWhatHasCooledCompactsAndThenRests(t *testing.T) {
	simulate(t, 4, func(f *fixture) {
		const after = 10 * time.Minute
		var commits atomic.Int64
		for range 2 {
			f.start(f.packer(func(commit func() error) error {
				commits.Add(1)
				return commit()
			}, direct, Config{After: after}).Run)
		}
		expect := func(when string, wait time.Duration, warmBlobs int64, dead bool) {
			time.Sleep(wait)
			if usage := f.usage(); usage.WarmBytes != warmBlobs*blobBytes || usage.DeadBytes > 0 != dead {
				f.t.Fatalf("%s: %+v", when, usage)
			}
		}
		f.put(blobBytes, "a", "b", "c", "d")
		expect("too young", after-time.Second, 0, false)
		expect("one volume is full", time.Minute, 3, false)
		expect("the rest has waited long enough", after, 4, false)
		f.delete("a")
		expect("a third dead", 5*grace, 3, true)
		f.delete("b")
		expect("two thirds dead", 5*grace, 2, false)
		commits.Store(0)
		time.Sleep(after)
		if commits.Load() != 0 {
			f.t.Fatalf("%d commits while idle", commits.Load())
		}
	})
}

func TestAnotherGatewayTakesOverFromOneThatStops(t *testing.T) {
	simulate(t, 4, func(f *fixture) {
		config := Config{After: time.Second}
		stop := f.start(f.packer(direct, direct, config).Run)
		f.put(blobBytes, "first")
		time.Sleep(10 * time.Second)
		stop()
		f.put(blobBytes, "second")
		stop = f.start(f.packer(direct, direct, config).Run)
		defer stop()
		for _, want := range []int64{blobBytes, 2 * blobBytes} {
			time.Sleep(leaseTime * 3 / 4)
			if f.usage().WarmBytes != want {
				f.t.Fatalf("%+v, want %d warm", f.usage(), want)
			}
		}
	})
}

func TestTwoPackersAndClientsAtOnce(t *testing.T) {
	random := seeded.Rand(t)
	simulate(t, 6, func(f *fixture) {
		var running sync.WaitGroup
		var done atomic.Bool
		for range 2 {
			var mu sync.Mutex
			pauses := seeded.Stream(random.Uint64())
			dawdle := func(request func() error) error {
				mu.Lock()
				pause := time.Duration(pauses.Uint64()%100) * time.Millisecond
				mu.Unlock()
				time.Sleep(pause)
				return request()
			}
			tier := f.packer(dawdle, dawdle, Config{})
			running.Go(func() {
				for !done.Load() {
					if _, err := tier.RunOnce(f.ctx, Options{}, func(Progress) {}); err != nil {
						f.t.Error(err)
					}
				}
			})
		}
		defer running.Wait()
		defer done.Store(true)
		keys := names(12)
		for range 300 {
			time.Sleep(time.Duration(random.IntN(600)) * time.Millisecond)
			switch key, action := keys[random.IntN(len(keys))], random.IntN(4); {
			case f.want[key] == nil || action == 0:
				f.put(blobBytes/2+random.IntN(blobBytes), key)
			case action == 1:
				f.delete(key)
			case action == 2:
				f.copy(key, keys[random.IntN(len(keys))])
			default:
				finish := f.open(key, 0, len(f.want[key]))
				running.Go(func() {
					time.Sleep(2 * grace)
					finish()
				})
			}
		}
	})
}

func TestPackingThatKeepsFailingIsAConcern(t *testing.T) {
	simulate(t, 4, func(f *fixture) {
		f.put(blobBytes, "key")
		f.cluster.Disks[3].Fail(base.ErrFull)
		tier := f.packer(direct, direct, Config{After: time.Second})
		f.start(tier.Run)
		time.Sleep(10 * time.Minute)
		if concerns := tier.Concerns(); len(concerns) != 1 || !strings.Contains(concerns[0], base.ErrFull.Error()) {
			f.t.Fatalf("%q", concerns)
		}
		f.cluster.Disks[3].Fail(nil)
		time.Sleep(swept)
		if concerns := tier.Concerns(); len(concerns) != 0 {
			f.t.Fatalf("%q", concerns)
		}
	})
}
