package tests

import (
	"fmt"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/admin"
)

// BenchmarkCheck times `flatstore check` on twelve disks of 20 MiB/s. The share is the
// time that they would take to read what they hold, at their full rate, over the time taken.
// Chance puts more on some, and no check can end before the fullest has been read.
func BenchmarkCheck(b *testing.B) {
	const disks, bytesPerSecond = 12, 20 << 20
	for _, load := range []struct {
		warm        bool
		count, size int
	}{{false, 8192, 64 << 10}, {false, 32, 64 << 20}, {true, 16384, 64 << 10}, {true, 16, 64 << 20}} {
		b.Run(fmt.Sprintf("warm=%t/size=%dKiB", load.warm, load.size>>10), func(b *testing.B) {
			c := startCluster(b, plan{
				metaservers: 1, tractservers: disks, gateways: 1, tractFlags: []string{"--rack", "one"}, gatewayFlags: []string{"--grace", "1s"},
			})
			putMany(c.withBucket(), load.count, load.size)
			if load.warm {
				c.warmRun()
				c.awaitWarm(2)
			}
			for _, m := range c.tractservers {
				m.stop()
				m.args = append(m.args, "--disk-bandwidth", fmt.Sprint(bytesPerSecond))
				m.restart()
				m.diskID()
				c.settle(disks)
			}
			held, fullest := checkedBytesIn(c.status())
			var took time.Duration
			for b.Loop() {
				began := time.Now()
				report := c.check()
				took = time.Since(began)
				if report.Objects != int64(load.count) || len(report.Problems) > 0 || report.ReadBytes < held*99/100 {
					b.Fatalf("the disks hold %d bytes: %+v", held, report)
				}
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(took.Seconds(), "s")
			b.ReportMetric(100*float64(held)/(disks*bytesPerSecond)/took.Seconds(), "%-of-bandwidth")
			b.ReportMetric(100*float64(fullest)/bytesPerSecond/took.Seconds(), "%-of-fullest-disk")
		})
	}
}

// checkedBytesIn returns what the disks hold of objects, and the most that one does.
func checkedBytesIn(status admin.Status) (total, fullest int64) {
	for _, disk := range status.Disks {
		held := disk.UsedBytes - disk.BackupBytes
		total, fullest = total+held, max(fullest, held)
	}
	return total, fullest
}
