package tests

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/flatstore/flatstore/internal/admin"
)

// BenchmarkWarmGet times one GET at a time, of hot and of warm objects in one
// cluster. It then kills four disks, so that about 4 in 14 reads are decoded: the
// 90th percentile is one of those.
func BenchmarkWarmGet(b *testing.B) {
	c := startCluster(b, fourteenHosts())
	client, sizes := c.withBucket(), []int{4 << 10, 64 << 10, 1 << 20}
	put := func(tier string) map[int]collection {
		objects := map[int]collection{}
		for _, size := range sizes {
			// A volume for each, so that objects of every size lie on all its data shards.
			objects[size] = putCollection(client, fmt.Sprint(tier, size, "/"), 100, size)
			if tier == "warm" {
				c.warmRun()
			}
		}
		return objects
	}
	warm := put("warm")
	c.awaitWarm(1.45)
	hot := put("hot")
	measure := func(state string, size int, objects collection) {
		b.Run(fmt.Sprintf("size=%dKiB/%s", size>>10, state), func(b *testing.B) { timeGets(b, client, objects) })
	}
	for _, size := range sizes {
		measure("hot", size, hot[size])
		measure("warm", size, warm[size])
	}
	killAll(c.tractservers[:4])
	c.await("they are away", func(status admin.Status) bool { return countDisks(status, "away") == 4 })
	for _, size := range sizes {
		measure("degraded", size, warm[size])
	}
}

func timeGets(b *testing.B, c client, objects collection) {
	c.t = b
	objects.expect(c)
	keys := slices.Collect(maps.Keys(objects))
	var times []time.Duration
	for b.Loop() {
		began := time.Now()
		body, err := c.open(b.Context(), keys[len(times)%len(keys)])
		must(b, err)
		_, err = io.Copy(io.Discard, body)
		must(b, err)
		must(b, body.Close())
		times = append(times, time.Since(began))
	}
	slices.Sort(times)
	for _, percent := range []int{50, 90, 99} {
		b.ReportMetric(float64(times[len(times)*percent/100].Microseconds()), fmt.Sprintf("p%d-µs", percent))
	}
}

// BenchmarkWarmPack times `warm run` for one full volume, of small objects and of large.
func BenchmarkWarmPack(b *testing.B) {
	for _, load := range []struct{ count, size int }{{4096, 16 << 10}, {64, 4 << 20}} {
		b.Run(fmt.Sprintf("size=%dKiB", load.size>>10), func(b *testing.B) {
			var took time.Duration
			for b.Loop() {
				c := startCluster(b, fourteenHosts())
				putMany(c.withBucket(), load.count, load.size)
				began := time.Now()
				done := c.warmRun()
				took = time.Since(began)
				if done.Packed != int64(load.count) {
					b.Fatalf("%+v", done)
				}
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(load.count*load.size)/humanize.MiByte/took.Seconds(), "MiB/s")
			b.ReportMetric(float64(load.count)/took.Seconds(), "objects/s")
		})
	}
}

// BenchmarkWarmRebuild loses one disk of 18, and times the rebuilding of its shards
// by the others. Each byte that is rebuilt takes ten to be read.
func BenchmarkWarmRebuild(b *testing.B) {
	var took time.Duration
	var lostBytes int64
	for b.Loop() {
		roomy := fourteenHosts()
		roomy.tractservers = 18
		c := startCluster(b, roomy)
		putMany(c.withBucket(), 128, 4<<20)
		c.warmRun()
		victim := c.tractservers[0]
		lostBytes = diskIn(c.awaitWarm(1.45), victim.diskID()).UsedBytes
		victim.kill()

		began := time.Now()
		c.order("disk", "lost", victim.diskID())
		c.await("every row is whole", func(status admin.Status) bool { return status.Health == admin.HealthOK })
		took = time.Since(began)
		c.expectClean()
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(took.Seconds(), "s")
	b.ReportMetric(float64(lostBytes)/humanize.MiByte/took.Seconds(), "MiB/s")
}
