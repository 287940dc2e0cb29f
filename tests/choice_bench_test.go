package tests

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/remote"
	"github.com/flatstore/flatstore/internal/cluster/view"
	"github.com/flatstore/flatstore/tlt"
)

// arrivals are reads at Poisson times, of items whose popularity is Zipf's.
type arrivals struct {
	perSecond    float64
	count, items int
	// uniform makes all items equally popular.
	uniform bool
}

// time starts each read when it is due, whatever became of the others, and reports how long
// they took. Every call has the same arrivals, and leaves out the first tenth.
func (a arrivals) time(b *testing.B, read func(ctx context.Context, item int) error) {
	random := rand.New(rand.NewPCG(1, 2))
	zipf := rand.NewZipf(random, 1.1, 1, uint64(a.items-1))
	times := make([]time.Duration, a.count)
	var reads sync.WaitGroup
	due := time.Now()
	for i := range times {
		due = due.Add(time.Duration(random.ExpFloat64() / a.perSecond * float64(time.Second)))
		item := int(zipf.Uint64())
		if a.uniform {
			item = random.IntN(a.items)
		}
		time.Sleep(time.Until(due))
		began := time.Now()
		reads.Go(func() {
			if err := read(b.Context(), item); err != nil {
				b.Error(err)
			}
			times[i] = time.Since(began)
		})
	}
	reads.Wait()
	times = times[a.count/10:]
	slices.Sort(times)
	var sum time.Duration
	for _, took := range times {
		sum += took
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(1000*sum.Seconds()/float64(len(times)), "mean-ms")
	for _, percent := range []int{95, 99} {
		b.ReportMetric(1000*times[len(times)*percent/100].Seconds(), fmt.Sprintf("p%d-ms", percent))
	}
}

// BenchmarkReplicaChoice reads blobs from three racks, each behind a link of its own,
// with the scheduler and with two simple policies. The reader is in the first rack.
func BenchmarkReplicaChoice(b *testing.B) {
	var links [3]shaper
	c := startCluster(b, plan{metaservers: 1, gateways: 1})
	for n := range 6 {
		c.plan.front = func(port string) string { return links[n%3].front(b, port) }
		c.addTractserver()
	}
	c.settle(6)
	network, err := remote.NewNetwork(remote.Config{Secret: clusterSecret})
	must(b, err)
	defer network.Close()
	view, here := view.NewView(network.Leader(c.meta, "", nil), network.Disk), tlt.Domain{Rack: "rack0", Host: "reader"}
	writer := writeonce.New(view, writeonce.Options{})
	defer writer.Close()
	blobs := make([]writeonce.Blob, 300)
	for i := range blobs {
		data := seeded.Bytes(uint64(i), []int{512 << 10, 128 << 10, 1 << 20}[i%3])
		blobs[i], err = writer.Write(b.Context(), writeonce.Blob{GUID: tlt.GUID(data), Table: tlt.Hot, Size: int64(len(data))}, bytes.NewReader(data), nil)
		must(b, err)
	}

	var pool buffer.Pool
	simply := func(choose func([]tlt.Slot) tlt.Slot) func(context.Context, int) error {
		return func(ctx context.Context, item int) error {
			id, buf := model.TractID{Table: tlt.Hot, Blob: blobs[item].GUID}, pool.Get(int(blobs[item].Size))
			defer pool.Put(buf)
			row, _ := view.Layout().Row(id)
			disk, err := view.Disk(choose(row.Slots).Disk)
			if err == nil {
				_, err = disk.ReadTract(ctx, id, 0, buf)
			}
			return err
		}
	}
	nearest := simply(func(slots []tlt.Slot) tlt.Slot {
		return slots[slices.IndexFunc(slots, func(slot tlt.Slot) bool { return view.Domain(slot.Disk).Rack == here.Rack })]
	})
	random := simply(func(slots []tlt.Slot) tlt.Slot { return slots[rand.IntN(len(slots))] })

	load := arrivals{perSecond: 25, count: 500, items: len(blobs)}
	for _, state := range []struct {
		name      string
		near, far int64
	}{{"throttled", 20e6, 80e6}, {"even", 80e6, 80e6}, {"unlimited", 0, 0}} {
		links[0].bytesPerSecond.Store(state.near)
		links[1].bytesPerSecond.Store(state.far)
		links[2].bytesPerSecond.Store(state.far)
		b.Run(state.name+"/nearest", func(b *testing.B) { load.time(b, nearest) })
		b.Run(state.name+"/random", func(b *testing.B) { load.time(b, random) })
		b.Run(state.name+"/scheduler", func(b *testing.B) {
			client := writeonce.New(view, writeonce.Options{Here: here})
			defer client.Close()
			load.time(b, func(ctx context.Context, item int) error {
				// Uncached, so that it gains nothing from merging reads of one blob.
				reader := client.NewUncachedReader(ctx, writeonce.Extent{Blob: blobs[item], Length: blobs[item].Size})
				defer reader.Close()
				_, err := io.Copy(io.Discard, reader)
				return err
			})
		})
	}
}

// BenchmarkOneSlowDisk times GETs from 14 disks, and again when one of them is ten times slower.
func BenchmarkOneSlowDisk(b *testing.B) {
	plan := fourteenHosts()
	plan.tractFlags = append(plan.tractFlags, "--disk-bandwidth", "100MB")
	c := startCluster(b, plan)
	client := c.withBucket()
	// Seven stripes, so that every disk has data shards.
	tiers := map[string]collection{"warm": putCollection(client, "warm", 560, 250<<10)}
	c.warmRun()
	c.awaitWarm(1.45)
	tiers["hot"] = putCollection(client, "hot", 560, 250<<10)
	measure := func(state string) {
		for _, tier := range []string{"hot", "warm"} {
			keys := slices.Sorted(maps.Keys(tiers[tier]))
			b.Run(tier+"/"+state, func(b *testing.B) {
				arrivals{perSecond: 100, count: 3000, items: len(keys), uniform: true}.time(b, func(ctx context.Context, item int) error {
					body, err := client.open(ctx, keys[item])
					if err == nil {
						defer body.Close()
						_, err = io.Copy(io.Discard, body)
					}
					return err
				})
			})
		}
	}
	measure("even")
	slow := c.tractservers[0]
	slow.stop()
	slow.args = append(slow.args, "--disk-bandwidth", "10MB")
	slow.restart()
	slow.diskID()
	c.await("it is back", func(status admin.Status) bool { return status.Health == admin.HealthOK })
	measure("one-slow")
}
