package bench

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"
)

// A workload is one operation, repeated by some clients for a time.
type workload struct {
	name, unit string
	clients    int
	operate    func(ctx context.Context, n int, scratch []byte) (int, error)
	// limit, unless it is nil, returns the most requests to make.
	limit func() int64
	// scale turns what operate counts into the unit.
	scale float64
	// done, unless it is nil, is told how many requests were made, if all succeeded.
	done func(int64)
}

// From this size on, objects are measured in bytes, and read by ranges too.
const largeBytes = 8 << 20

func label(size int64) string {
	return strings.NewReplacer(".0 ", "", " ", "").Replace(humanize.IBytes(uint64(size)))
}

// workloads returns those of a dataset, in order. The smallest also has those whose speed does not depend on size.
func (d *dataset) workloads(config Config, smallest bool) []workload {
	const objects = "objects/s"
	size := label(d.size)
	unit, scale, clients := objects, 1.0, 32
	if d.size >= largeBytes {
		unit, scale, clients = "MiB/s", float64(d.size)/(1<<20), 4
	} else if d.size > rangeBytes {
		clients = 16
	}
	all := []workload{
		{name: "PUT " + size, unit: unit, scale: scale, clients: clients, operate: d.put, limit: func() int64 { return config.MaxBytes / d.size }},
		{name: "GET " + size, unit: unit, scale: scale, clients: clients, operate: d.get},
	}
	if d.size >= largeBytes {
		all = append(all, workload{name: "GET 64KiB of " + size, unit: "requests/s", scale: 1, clients: 16, operate: d.getRange})
	}
	if smallest {
		all = append(all,
			workload{name: "HEAD", unit: objects, scale: 1, clients: 32, operate: d.head},
			workload{name: "List", unit: "keys/s", scale: 1, clients: 2, operate: d.list},
			workload{name: "DELETE", unit: objects, scale: 1, clients: 32, operate: d.delete, limit: d.begun.Load, done: d.deleted.Store})
	}
	for i := range all {
		all[i].clients = cmp.Or(config.Clients, all[i].clients)
	}
	return all
}

// measure makes at least one request. When ctx ends it lets those under way finish,
// so that no upload lands after the clean-up.
func (w workload) measure(ctx context.Context, duration time.Duration) (Result, error) {
	going, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	requests, abandon := context.WithTimeout(context.WithoutCancel(ctx), duration+requestTimeout)
	defer abandon()
	var next, units atomic.Int64
	var clients sync.WaitGroup
	times, began := make([][]time.Duration, w.clients), time.Now()
	for i := range times {
		clients.Go(func() {
			scratch := make([]byte, 256<<10)
			for sent := time.Now(); going.Err() == nil && (sent.Sub(began) < duration || next.Load() == 0); {
				n := next.Add(1)
				if w.limit != nil && n > w.limit() {
					return
				}
				count, err := w.operate(requests, int(n-1), scratch)
				if err != nil {
					stop(err)
				}
				units.Add(int64(count))
				times[i] = append(times[i], time.Since(sent))
				sent = time.Now()
			}
		})
	}
	clients.Wait()
	took, all := time.Since(began), slices.Concat(times...)
	if err := context.Cause(going); err != nil {
		return Result{}, err
	}
	if w.done != nil {
		w.done(int64(len(all)))
	}
	slices.Sort(all)
	return Result{
		Workload: w.name, Unit: w.unit, Clients: w.clients, Rate: w.scale * float64(units.Load()) / took.Seconds(),
		MedianMillis: 1000 * all[len(all)/2].Seconds(), P99Millis: 1000 * all[len(all)*99/100].Seconds(),
	}, nil
}
